# A mean and a responder rate of one score are co-primary, as in obesity, and key secondaries follow in order.
# The values are illustrative, not from a trial. Replace them with yours, then: latentpower report study.yaml
title: Weight loss, with key secondary endpoints (illustrative)
endpoint: co-primary

outcomes:                      # changes from baseline: per cent, cm and mmHg
  - {name: Weight, type: continuous, better: lower, control: -2.5, treatment: -6, sd: 8}
  - {name: Waist, type: continuous, better: lower, control: -3, treatment: -6, sd: 8}
  - {name: Blood pressure, type: continuous, better: lower, control: -1, treatment: -4.5, sd: 13}
correlation:
  - [1, 0.7, 0.25]
  - [0.7, 1, 0.2]
  - [0.25, 0.2, 1]

responses:
  Loses 5%: {Weight: -5}
  Loses 10%: {Weight: -10}
primary: [Weight, Loses 5%]
secondary: [Loses 10%, Waist, Blood pressure]
# success: {all: [Weight, Loses 5%, Loses 10%]}   # size the trial for a secondary too

method: standard
power: 0.9
dropout: 10%
