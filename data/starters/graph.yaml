# Two doses share the level by a graph: a dose passes its share to its secondary test, and that to the other dose.
# The values are illustrative, not from a trial. Replace them with yours, then: latentpower report study.yaml
title: Two doses and a key secondary, tested by a graph (illustrative)
endpoint: co-primary
doses: {High: 1, Low: 0.8}

outcomes:
  - {name: Pain, type: continuous, better: lower, control: 50, treatment: 42, sd: 20}
  - {name: Sleep, type: continuous, effect: 3.5, sd: 10}
correlation: [[1, -0.4], [-0.4, 1]]

primary: [Pain]
secondary: [Sleep]
graph:
  weights: {"High: Pain": 0.5, "Low: Pain": 0.5}
  edges:
    "High: Pain": {"High: Sleep": 1}
    "Low: Pain": {"Low: Sleep": 1}
    "High: Sleep": {"Low: Pain": 1}
    "Low: Sleep": {"High: Pain": 1}
success: {all: [High, Low]}

method: standard
