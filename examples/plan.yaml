# A made-up trial of an LDL-lowering drug, under real conditions: five participants a week,
# responses after about four weeks, and one in twenty never.
n: 253
power: 0.9
replicates: 10000
seed: 1
designs:
  equal: {method: permuted_block}
  adaptive:
    method: dbcd
    estimates: pooled
    analysis: {adjust_for: [baseline], better: lower}
    interim: {looks: [0.3333, 0.6667]}
scenario:
  arms: [placebo, drug]
  accrual_rate: 5
  delay: {distribution: gamma, shape: 16, scale: 0.25}
  missing: 0.05
  # A response is its arm's outcome plus 0.7 times the participant's baseline.
  strata:
    - factors: {risk: low}
      weight: 2
      covariates: {baseline: {distribution: normal, mean: 125, sd: 22}}
      slopes: {placebo: {baseline: 0.7}, drug: {baseline: 0.7}}
      outcomes:
        placebo: {distribution: normal, mean: 33, sd: 20}
        drug: {distribution: normal, mean: 27, sd: 10}
    - factors: {risk: high}
      weight: 1
      covariates: {baseline: {distribution: normal, mean: 170, sd: 26}}
      slopes: {placebo: {baseline: 0.7}, drug: {baseline: 0.7}}
      outcomes:
        placebo: {distribution: normal, mean: 46, sd: 26}
        drug: {distribution: normal, mean: 37, sd: 12}
