# Multiple primary outcomes: the trial succeeds if at least one improves.
# The values are illustrative. Replace them with yours, then: latentpower report study.yaml
title: Multiple primary trial in lung disease (illustrative)
endpoint: multiple-primary

outcomes:
  - name: Walk distance
    type: continuous
    control: 340               # the control arm's mean
    effect: 22                 # the benefit; or give the treated arm's mean as `treatment: 362`
    sd: 70
  - name: Breathlessness
    type: ordinal
    better: lower              # higher is the default
    control: [0.1, 0.25, 0.35, 0.2, 0.1]  # the probabilities of levels 0 to 4
    effect: 0.3                # the benefit, in SDs of the latent scale
  - name: Exacerbation
    type: binary
    better: lower
    levels: ["No", "Yes"]      # 0 and 1 by default
    control: 0.4               # the probability of the second level
    treatment: 0.3

# On the latent scale, between the outcomes as recorded. One number serves for every pair.
correlation:
  - [1, -0.6, -0.3]
  - [-0.6, 1, 0.4]
  - [-0.3, 0.4, 1]

multiplicity: max-t            # or bonferroni (the default), holm, hochberg, fixed-sequence, none
alpha: 0.025                   # one-sided, familywise
power: 0.8
dropout: 0.15
# at_least: 2                  # outcomes that must be significant; 1 by default
# controls_per_treated: 1
# method: latent               # or standard: each outcome's usual test
