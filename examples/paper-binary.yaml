# The binary population of Xin and Ma (doi:10.1177/09622802251327689, appendix), with three
# designs of their Table 4.
n: 500
replicates: 10000
seed: 1
designs:
  complete: {method: complete}
  optimal: {method: dbcd, target: {rule: optimal}}
  0.6 in each stratum:
    target:
      constraints: [{on: outcome, scope: stratum, at_most: 0.6}]
      if_infeasible: neyman
scenario:
  arms: [control, treatment]
  strata:
    - factors: {x: 1}
      weight: 2
      outcomes:
        control: {distribution: bernoulli, p: 0.5}
        treatment: {distribution: bernoulli, p: 0.9}
    - factors: {x: 2}
      weight: 1
      outcomes:
        control: {distribution: bernoulli, p: 0.5}
        treatment: {distribution: bernoulli, p: 0.5}
