# Two co-primary composites, as in steatohepatitis: each needs one thing to improve and another not to worsen.
# The values are illustrative, not from a trial. Replace them with yours, then: latentpower report study.yaml
title: Two co-primary composites in steatohepatitis (illustrative)
endpoint: co-primary

outcomes:                      # the biopsy at the end of the trial, against that at baseline
  - name: Hepatitis
    type: ordinal
    levels: [worse, the same, resolved]
    control: [0.2, 0.65, 0.15]
    effect: 0.55
  - name: Fibrosis
    type: ordinal
    levels: [worse, the same, improved]
    control: [0.25, 0.55, 0.2]
    effect: 0.4
correlation: 0.4

responses:                     # a level stands for itself or any better one
  Resolution: {Hepatitis: resolved, Fibrosis: the same}
  Less fibrosis: {Fibrosis: improved, Hepatitis: the same}
primary: [Resolution, Less fibrosis]

method: standard
dropout: 15%
dropout_counts_as: non-response
