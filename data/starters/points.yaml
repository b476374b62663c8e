# A points score, shaped like STAR in Sjögren's disease: five domains, and a patient needs 5 of the 9 points.
# The values are illustrative, not from a trial. Replace them with yours, then: latentpower report study.yaml
title: A points score in Sjögren's disease (illustrative)
endpoint: composite

outcomes:                      # each is the share who improve in that domain
  - {name: Systemic activity, type: binary, levels: ["No", "Yes"], control: 35%, treatment: 53%}
  - {name: Symptoms, type: binary, levels: ["No", "Yes"], control: 40%, treatment: 58%}
  - {name: Tears, type: binary, levels: ["No", "Yes"], control: 30%, treatment: 47%}
  - {name: Saliva, type: binary, levels: ["No", "Yes"], control: 35%, treatment: 53%}
  - {name: Biology, type: binary, levels: ["No", "Yes"], control: 25%, treatment: 41%}
correlation: 0.3

rule:
  at_least: 5
  of: [Systemic activity, Symptoms, Tears, Saliva, Biology]
  points: [3, 3, 1, 1, 1]

method: standard               # the latent model takes four yes/no outcomes at most
dropout: 10%
