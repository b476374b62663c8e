# Two doses against placebo on a four-part responder index, in which a patient who drops out has failed.
# The values are illustrative. `latentpower report` sizes the trial, and `latentpower analyse` judges it once it has run.
title: Two doses in lupus, on a four-part responder index (illustrative inputs, simulated patients)
endpoint: composite
method: latent-by-arm          # a model for each arm, in case treatment changes more than the means

outcomes:
  - name: SLEDAI change        # disease activity must fall by 4 points or more
    type: continuous
    better: lower
    control: -4
    treatment: -5.6
    sd: 4.2
    baseline_correlation: -0.5 # those who start higher fall further
    responder: -4
    column: sledai_change      # `column` and `baseline` name the data's columns
    baseline: sledai_baseline
  - name: PGA change           # the physician's global assessment may rise by 0.3 at most
    type: continuous
    better: lower
    control: -0.55
    treatment: -0.75
    sd: 0.6
    responder: 0.3
    column: pga_change
  - {name: BILAG flare, type: binary, levels: ["No", "Yes"], better: lower, control: 0.2, treatment: 0.13, responder: "No", column: bilag_flare}
  - {name: Steroid taper, type: binary, levels: [failed, achieved], control: 0.55, treatment: 0.68, responder: achieved, column: taper}

correlation:
  - [1, 0.45, 0.4, -0.15]
  - [0.45, 1, 0.4, -0.1]
  - [0.4, 0.4, 1, -0.2]
  - [-0.15, -0.1, -0.2, 1]

doses: {Low: 0.7, High: 1}     # each dose's share of the effects above
multiplicity: max-t            # Dunnett's test
dropout: {control: 0.25, treatment: 0.2}
dropout_counts_as: non-response
sided: 2                       # so alpha is 0.05
power: 0.9

data:                          # the finished trial. These patients are simulated; they are not real.
  file: lupus-doses-simulated.csv
  id: patient
  arm: arm                     # its values are the doses' names, and Placebo
  control: Placebo
