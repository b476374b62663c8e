# A composite endpoint: a patient responds by meeting criteria on several outcomes.
# The values are illustrative. Replace them with yours, then: latentpower report study.yaml
title: Follow-up trial in lupus (illustrative)
endpoint: composite

outcomes:
  - name: Pain
    type: continuous
    better: lower              # higher is the default
    control: 50                # the control arm's mean
    treatment: 42              # the treated arm's; or give the benefit as `effect: 8`
    sd: 20
    responder: 40              # the worst value that still counts as response
  - name: Function
    type: ordinal
    levels: [poor, fair, good] # lowest first
    control: [0.3, 0.5, 0.2]   # the probability of each level
    effect: 0.3                # the benefit, in SDs of the latent scale
    responder: fair
  - name: Taper
    type: binary
    levels: [failed, achieved] # 0 and 1 by default
    control: 0.38              # the probability of the second level
    treatment: 0.54
    responder: achieved

# On the latent scale, between the outcomes as recorded: more pain goes with worse function, so -0.4.
# One number serves for every pair. For Pearson or phi coefficients add `correlation_scale: observed`.
correlation:
  - [1, -0.4, -0.1]
  - [-0.4, 1, 0.2]
  - [-0.1, 0.2, 1]

alpha: 0.025                   # one-sided
power: 0.9
dropout: 0.1
# controls_per_treated: 1
# method: latent               # or standard: compare the shares of responders
# at_least: 2                  # criteria that must be met; all of them by default
# risk_difference: 0.15        # scale the effects together to reach this
# margin: 0.1                  # non-inferiority, as a risk difference
# vary: {Pain.sd: [18, 22], correlation: [0, 0.3]}
