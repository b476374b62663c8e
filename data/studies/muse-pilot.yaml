# A design from pilot data: whatever is not stated here is estimated from the pilot.
# The patients are simulated to resemble the MUSE lupus trial. They are not real.
title: Lupus composite, sized from a simulated MUSE-like pilot
endpoint: composite

pilot:
  file: ../pilots/muse-simulated.csv  # relative to this file
  arm: arm                     # the column that holds the arm
  treated: active

outcomes:                      # the continuous ones are improvements from baseline
  - {name: SLEDAI, type: continuous, responder: 4}
  - {name: PGA, type: continuous, responder: -0.3}
  - {name: BILAG, type: ordinal, levels: [0, 1, 2, 3, 4], responder: 1}
  - {name: Taper, type: binary, responder: 1}

dropout: 0.1
