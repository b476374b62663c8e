# A case with `n` is for `power`; the rest are for `size`. Sizes are right to 1 patient, rates to 0.001 and powers to 0.003.
- name: and-of-an-or
  source: independent numerical integration
  study:
    endpoint: composite
    outcomes:
    - {name: Pain, type: continuous, better: lower, control: 50, treatment: 42, sd: 20, responder: 40}
    - name: Function
      type: ordinal
      control: [0.3, 0.5, 0.2]
      effect: 0.3
      responder: 2
    - {name: Taper, type: binary, control: 0.38, treatment: 0.54, responder: 1}
    correlation:
    - [1, -0.4, -0.1]
    - [-0.4, 1, 0.2]
    - [-0.1, 0.2, 1]
    rule:
      all:
      - Pain
      - any: [Function, Taper]
    approximation: large-sample
  expected: {n_treatment: 65, response_control: 0.1831, response_treatment: 0.3329}
- name: one-improves-and-none-worsens
  source: independent numerical integration
  study:
    endpoint: composite
    outcomes:
    - {name: Pain, type: continuous, better: lower, control: 50, treatment: 42, sd: 20, responder: 40}
    - name: Function
      type: ordinal
      control: [0.3, 0.5, 0.2]
      effect: 0.3
      responder: 2
    - {name: Taper, type: binary, control: 0.38, treatment: 0.54, responder: 1}
    correlation:
    - [1, -0.4, -0.1]
    - [-0.4, 1, 0.2]
    - [-0.1, 0.2, 1]
    rule:
      all:
      - any:
        - {Pain: 30}
        - {Function: 2}
      - {Pain: 60, Function: 1}
      - Taper
    approximation: large-sample
  expected: {n_treatment: 73, response_control: 0.1176, response_treatment: 0.24}
- name: pedacr30
  source: independent numerical integration
  study:
    endpoint: composite
    outcomes:
    - {name: Core 1, type: continuous, better: lower, control: -20, effect: 18, sd: 45}
    - {name: Core 2, type: continuous, better: lower, control: -20, effect: 18, sd: 45}
    - {name: Core 3, type: continuous, better: lower, control: -20, effect: 18, sd: 45}
    - {name: Core 4, type: continuous, better: lower, control: -20, effect: 18, sd: 45}
    - {name: Core 5, type: continuous, better: lower, control: -20, effect: 18, sd: 45}
    - {name: Core 6, type: continuous, better: lower, control: -20, effect: 18, sd: 45}
    correlation: 0.45
    rule:
      all:
      - at_least: 3
        of:
        - {Core 1: -30}
        - {Core 2: -30}
        - {Core 3: -30}
        - {Core 4: -30}
        - {Core 5: -30}
        - {Core 6: -30}
      - at_least: 5
        of:
        - {Core 1: 30}
        - {Core 2: 30}
        - {Core 3: 30}
        - {Core 4: 30}
        - {Core 5: 30}
        - {Core 6: 30}
    approximation: large-sample
    method: standard
  expected: {n_treatment: 92, response_control: 0.4564, response_treatment: 0.6613}
- name: points
  source: independent numerical integration
  study:
    endpoint: composite
    outcomes:
    - {name: A, type: binary, control: 0.35, effect: 0.45, responder: 1}
    - {name: B, type: binary, control: 0.4, effect: 0.45, responder: 1}
    - {name: C, type: binary, control: 0.3, effect: 0.45, responder: 1}
    - {name: D, type: binary, control: 0.35, effect: 0.45, responder: 1}
    - {name: E, type: binary, control: 0.25, effect: 0.45, responder: 1}
    correlation: 0.3
    rule:
      at_least: 5
      of: [A, B, C, D, E]
      points: [3, 3, 1, 1, 1]
    approximation: large-sample
    method: standard
  expected: {n_treatment: 69, response_control: 0.2909, response_treatment: 0.5244}
- name: stated-control-response
  source: independent numerical integration
  study:
    endpoint: composite
    outcomes:
    - {name: Pain, type: continuous, better: lower, control: 50, treatment: 42, sd: 20, responder: 40}
    - name: Function
      type: ordinal
      control: [0.3, 0.5, 0.2]
      effect: 0.3
      responder: 2
    - {name: Taper, type: binary, control: 0.38, treatment: 0.54, responder: 1}
    correlation:
    - [1, -0.4, -0.1]
    - [-0.4, 1, 0.2]
    - [-0.1, 0.2, 1]
    rule:
      all: [Pain, Function, Taper]
    control_response: 0.25
    approximation: large-sample
  expected: {n_treatment: 81, response_control: 0.25, response_treatment: 0.4071}
- name: two-composites
  source: independent numerical integration
  study:
    endpoint: co-primary
    outcomes:
    - {name: Pain, type: continuous, better: lower, control: 50, treatment: 42, sd: 20, responder: 40}
    - name: Function
      type: ordinal
      control: [0.3, 0.5, 0.2]
      effect: 0.3
      responder: 2
    - {name: Taper, type: binary, control: 0.38, treatment: 0.54, responder: 1}
    correlation:
    - [1, -0.4, -0.1]
    - [-0.4, 1, 0.2]
    - [-0.1, 0.2, 1]
    responses:
      Relief: {Pain: 40, Function: 1}
      Spared: {Pain: 55, Taper: 1}
    primary: [Relief, Spared]
    approximation: large-sample
  expected: {n_treatment: 104}
- name: mean-and-responder
  source: independent numerical integration
  study:
    endpoint: co-primary
    outcomes:
    - {name: Weight, type: continuous, better: lower, control: -2.5, treatment: -5.5, sd: 8}
    correlation: 0
    responses:
      Loses 5%: {Weight: -5}
    primary: [Weight, Loses 5%]
    approximation: large-sample
    method: standard
  expected: {n_treatment: 181}
- name: key-secondaries
  source: independent numerical integration
  study:
    endpoint: co-primary
    outcomes:
    - {name: A, type: continuous, effect: 0.4, sd: 1}
    - {name: B, type: continuous, effect: 0.45, sd: 1}
    - {name: C, type: continuous, effect: 0.3, sd: 1}
    correlation: 0.4
    primary: [A]
    secondary: [B, C]
    power: 0.9
    approximation: large-sample
  expected:
    n_treatment: 132
    power_by_test: {B: 0.8706, C: 0.6311}
- name: both-doses-must-win
  source: independent numerical integration
  study:
    endpoint: co-primary
    outcomes:
    - {name: Score, type: continuous, effect: 0.4, sd: 1}
    correlation: 0
    doses: {High: 1, Low: 0.8}
    success:
      all: [High, Low]
    approximation: large-sample
  expected: {n_treatment: 195}
- name: graph
  source: the vignettes of graphicalMCP 0.2.8, by simulation
  n: 200
  study:
    endpoint: multiple-primary
    outcomes:
    - {name: H1, type: continuous, effect: 0.324152, sd: 1}
    - {name: H2, type: continuous, effect: 0.324152, sd: 1}
    - {name: H3, type: continuous, effect: 0.280159, sd: 1}
    - {name: H4, type: continuous, effect: 0.280159, sd: 1}
    correlation: 0
    primary: [H1, H2]
    secondary: [H3, H4]
    graph:
      weights: {H1: 0.5, H2: 0.5}
      edges:
        H1: {H3: 1}
        H2: {H4: 1}
        H3: {H2: 1}
        H4: {H1: 1}
    method: standard
    approximation: large-sample
  expected:
    power_by_test: {H1: 0.8758, H2: 0.8763, H3: 0.6705, H4: 0.6714}
- name: asas40
  source: 8 million simulated patients
  study:
    endpoint: composite
    outcomes:
    - name: Global
      type: continuous
      better: lower
      control: 5.2
      effect: 1
      sd: 2.2
      baseline_correlation: 0.5
      at_baseline: {mean: 6.5, sd: 1.5}
    - name: Pain
      type: continuous
      better: lower
      control: 5.2
      effect: 1
      sd: 2.2
      baseline_correlation: 0.5
      at_baseline: {mean: 6.5, sd: 1.5}
    - name: Function
      type: continuous
      better: lower
      control: 5.2
      effect: 1
      sd: 2.2
      baseline_correlation: 0.5
      at_baseline: {mean: 6.5, sd: 1.5}
    - name: Stiffness
      type: continuous
      better: lower
      control: 5.2
      effect: 1
      sd: 2.2
      baseline_correlation: 0.5
      at_baseline: {mean: 6.5, sd: 1.5}
    correlation: 0.6
    rule:
      all:
      - at_least: 3
        of:
        - all:
          - Global: {percent: -40}
          - Global: {change: -2}
        - all:
          - Pain: {percent: -40}
          - Pain: {change: -2}
        - all:
          - Function: {percent: -40}
          - Function: {change: -2}
        - all:
          - Stiffness: {percent: -40}
          - Stiffness: {change: -2}
      - Global: {change: 0}
      - Pain: {change: 0}
      - Function: {change: 0}
      - Stiffness: {change: 0}
    approximation: large-sample
    method: standard
  expected: {response_control: 0.119, response_treatment: 0.3}
