# A design from pilot data: whatever is not stated here is estimated from the pilot.
# Data: the Obstetrics and Periodontal Therapy trial, from the R package medicaldata (Peter Higgins, MIT licence).
# The composite is an illustration, not that trial's endpoint.
title: "Periodontal therapy: an illustrative design from the OPT trial (data: medicaldata, Peter Higgins, MIT licence)"
endpoint: composite
method: latent-by-arm          # in these data treatment narrows the spread too, which biases a single model

pilot:
  file: ../pilots/periodontal.csv  # relative to this file
  arm: Group                   # the column that holds the arm
  treated: T                   # with more than two arms, name `control` too

outcomes:
  - {name: Pocket depth, type: continuous, column: V5.PD.avg, baseline: BL.PD.avg, better: lower, responder: 2.6}
  - {name: Bleeding, type: continuous, column: V5..BOP, baseline: BL..BOP, better: lower, responder: 50}
  - {name: Preterm, type: binary, column: Preg.ended...37.wk, levels: ["No", "Yes"], better: lower, responder: "No"}

risk_difference: 0.08          # the difference worth detecting; it replaces the pilot's estimate
dropout: 0.2
