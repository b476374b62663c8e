# ACR20: both joint counts, and three of the five other measures, improve by 20% or more.
# Each outcome is a percentage improvement from baseline. All the values are illustrative, not from a trial.
title: ACR20 in rheumatoid arthritis, each outcome as % improvement (illustrative inputs)
endpoint: composite
at_least: 3                    # of the criteria that are not required

outcomes:
  - {name: Tender joints, type: continuous, control: 25, effect: 14, sd: 40, responder: 20, required: true}
  - {name: Swollen joints, type: continuous, control: 28, effect: 14, sd: 40, responder: 20, required: true}
  - {name: Pain, type: continuous, control: 15, effect: 14, sd: 45, responder: 20}
  - {name: Patient global, type: continuous, control: 15, effect: 14, sd: 45, responder: 20}
  - {name: Physician global, type: continuous, control: 25, effect: 13, sd: 35, responder: 20}
  - {name: Disability, type: continuous, control: 12, effect: 11, sd: 40, responder: 20}
  - {name: CRP, type: continuous, control: 5, effect: 20, sd: 55, responder: 20}

correlation: 0.45
power: 0.9
dropout: 0.1
