# A design from a long file, laid out as in ADaM: one row for each patient, parameter and visit.
# The patients are simulated. They are not real.
title: Psoriasis composite, sized from a simulated ADaM-style pilot
endpoint: composite

pilot:
  file: adam-simulated.csv  # relative to this file
  id: USUBJID                  # joins a patient's rows
  where: {AVISIT: Week 16, ANL01FL: Y}
  missing: {AVAL: [99]}        # not assessed
  arm: TRTP
  treated: [Low dose, High dose]  # pooled

outcomes:
  - name: PASI
    type: continuous
    column: AVAL
    where: {PARAMCD: PASI}
    baseline: BASE             # or, from its own row, {where: {AVISIT: Baseline}}
    change: percent
    transform: log             # of the ratio to baseline
    better: lower
    responder: -75             # PASI 75: a fall of at least 75%
  - name: IGA
    type: ordinal
    column: AVAL
    where: {PARAMCD: IGA}
    better: lower
    responder: 1               # clear or almost clear

dropout: 10%
