# ASAS40: three of four domains improve by 40% and by 2 units, and none is worse than at baseline.
# The values are illustrative, not from a trial. Replace them with yours, then: latentpower report study.yaml
title: ASAS40 in axial spondyloarthritis (illustrative)
endpoint: composite

outcomes:                      # each is a score from 0 to 10 at the end of the trial
  - &domain
    name: Patient global
    type: continuous
    better: lower
    control: 5.2
    effect: 1
    sd: 2.2
    baseline_correlation: 0.5
    at_baseline: {mean: 6.5, sd: 1.5}
  - {<<: *domain, name: Pain}  # the same values; add any key that differs
  - {<<: *domain, name: Function}
  - {<<: *domain, name: Stiffness}
correlation: 0.6

rule:                          # a fall is negative
  all:
    - at_least: 3
      of:
        - Patient global: {percent: -40, change: -2}
        - Pain: {percent: -40, change: -2}
        - Function: {percent: -40, change: -2}
        - Stiffness: {percent: -40, change: -2}
    - Patient global: {change: 0}
      Pain: {change: 0}
      Function: {change: 0}
      Stiffness: {change: 0}

# control_response: 15%        # if you know this better than the controls' means
method: standard
power: 0.9
