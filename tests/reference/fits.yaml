# Answers worked out independently of this project; each case names its source.
- name: laryngoscope
  source: independent maximum likelihood fit
  study:
    endpoint: composite
    pilot: {file: ../../data/pilots/laryngoscope.csv, arm: Randomization, treated: 1}
    outcomes:
    - {name: Time, type: continuous, column: total_intubation_time, better: lower, responder: 45}
    - {name: Sore throat, type: ordinal, column: sore_throat, better: lower, responder: 1}
    - {name: View, type: binary, column: view, responder: 1}
  expected: {loglik: -555.976, risk_difference: -0.15837, risk_difference_se: 0.07969}
- name: periodontal
  source: independent maximum likelihood fit
  study:
    endpoint: composite
    pilot: {file: ../../data/pilots/periodontal.csv, arm: Group, treated: T}
    outcomes:
    - {name: Pocket depth, type: continuous, column: V5.PD.avg, baseline: BL.PD.avg, better: lower, responder: 2.6}
    - {name: Bleeding, type: continuous, column: V5..BOP, baseline: BL..BOP, better: lower, responder: 50}
    - name: Preterm
      type: binary
      column: Preg.ended...37.wk
      levels: ['No', 'Yes']
      better: lower
      responder: 'No'
  expected: {loglik: -3161.6932, risk_difference: 0.3222, risk_difference_se: 0.01882}
