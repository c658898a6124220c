# A made-up trial of an LDL-lowering drug, under real conditions: ten participants a week,
# responses after about four weeks, and one in twenty never.
n: 300
replicates: 10000
seed: 1
designs:
  equal: {method: permuted_block}
  adaptive: {method: dbcd, target: {rule: optimal}}
scenario:
  arms: [placebo, drug]
  accrual_rate: 10
  delay: {distribution: gamma, shape: 16, scale: 0.25}
  missing: 0.05
  strata:
    - factors: {risk: low}
      weight: 2
      outcomes:
        placebo: {distribution: normal, mean: 120, sd: 22}
        drug: {distribution: normal, mean: 114, sd: 9}
    - factors: {risk: high}
      weight: 1
      outcomes:
        placebo: {distribution: normal, mean: 165, sd: 36}
        drug: {distribution: normal, mean: 156, sd: 12}
