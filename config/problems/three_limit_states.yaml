# Youn and Choi's problem of reliability-based design in two dimensions.
title: Two means under three curved limit states
define:
  index: 3
  scatter: 0.3
  capacity[1]: x[1]^2*x[2]/20
  capacity[2]: (x[1] + x[2] - 5)^2/30 + (x[1] - x[2] - 12)^2/120
  capacity[3]: 80/(x[1]^2 + 8*x[2] + 5)
decision:
  nominal[i] for i in 1..2: [0, 10]
random:
  x[i] for i in 1..2: normal(nominal[i], scatter)
minimize: nominal[1] + nominal[2]
chance:
  - name: limit_state
    for: k in 1..3
    event: capacity[k] >= 1
    reliability_index: index
