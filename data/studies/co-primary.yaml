# Co-primary outcomes: the trial succeeds only if every one improves.
# The values are illustrative. Replace them with yours, then: latentpower report study.yaml
title: Co-primary trial in migraine (illustrative)
endpoint: co-primary

outcomes:
  - name: Headache days
    type: continuous
    better: lower              # higher is the default
    control: 9                 # the control arm's mean
    effect: 1.6                # the benefit; or give the treated arm's mean as `treatment: 7.4`
    sd: 4.5
  - name: Disability
    type: ordinal
    better: lower
    levels: [none, mild, moderate, severe]  # lowest first
    control: [0.15, 0.3, 0.35, 0.2]         # the probability of each level
    effect: 0.35               # the benefit, in SDs of the latent scale
  - name: Rescue-free
    type: binary
    levels: ["No", "Yes"]      # 0 and 1 by default
    control: 0.35              # the probability of the second level
    treatment: 0.5
    # margin: 0.1              # test this outcome for non-inferiority instead

# On the latent scale, between the outcomes as recorded. One number serves for every pair.
correlation:
  - [1, 0.5, -0.4]
  - [0.5, 1, -0.3]
  - [-0.4, -0.3, 1]

alpha: 0.025                   # one-sided
power: 0.8
dropout: 0.1
# controls_per_treated: 1
# method: latent               # or standard: each outcome's usual test

# The sensitivity table. Without this, the report chooses ranges and says which.
vary:
  Headache days.sd: [4, 5, 5.5]
  Disability.effect: [0.3, 0.4]
  Rescue-free.treatment: [0.47, 0.53]
  correlation: [0]
