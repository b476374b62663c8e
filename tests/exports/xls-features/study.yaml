endpoint: co-primary
outcomes:
  - {name: Y, type: continuous}
data: {file: d.xls, sheet: 2, arm: arm, treated: Active}
