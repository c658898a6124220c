# The continuous population of Xin and Ma (doi:10.1177/09622802251327689, section 5), with three
# designs of their Table 2 and one that they did not code. Lower outcomes are better.
n: 500
replicates: 10000
seed: 1
designs:
  complete: {method: complete}
  optimal: {method: dbcd, target: {rule: optimal}}
  17 in each stratum:
    target: {constraints: [{on: outcome, scope: stratum, at_most: 17}]}
  13.9 over the trial:
    target: {constraints: [{on: outcome, scope: trial, at_most: 13.9}]}
scenario:
  arms: [control, treatment]
  strata:
    - factors: {x: 1}
      outcomes:
        control: {distribution: noncentral_t, df: 5, nc: 1, scale: 2}
        treatment: {distribution: noncentral_t, df: 5, nc: 1, shift: 20}
    - factors: {x: 2}
      outcomes:
        control: {distribution: noncentral_t, df: 5, nc: 2, shift: 10}
        treatment: {distribution: noncentral_t, df: 5, nc: 2, scale: 3, shift: 20}
    - factors: {x: 3}
      outcomes:
        control: {distribution: noncentral_t, df: 5, nc: 3, scale: 4}
        treatment: {distribution: noncentral_t, df: 5, nc: 3, shift: 20}
