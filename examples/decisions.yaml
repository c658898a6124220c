# A plan that decides by posterior probabilities. The arms are alike, as a calibration needs them.
n: 600
scenario:
  arms: [usual care, early, late]
  strata:
    - outcomes:
        usual care: {distribution: bernoulli, p: 0.3}
        early: {distribution: bernoulli, p: 0.3}
        late: {distribution: bernoulli, p: 0.3}
design:
  method: staged
  stages: looks
  target: {rule: probability_best, better: lower}
  target_limits: [0.2, 1]
  analysis: {better: lower}
  interim:
    looks: {first: 150, every: 150}
    decisions:
      against: all
      superiority: 0.98
      equivalence: {within: 0.1, probability: 0.9}
