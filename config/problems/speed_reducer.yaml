# Golinski's speed reducer, with the scatter on every dimension that is usual in reliability-based
# design. The dimensions are the face width, the tooth module, the number of teeth, the two shafts'
# lengths and their diameters.
title: The lightest speed reducer
define:
  index: 3
  scatter: 0.005
  least: [2.6, 0.7, 17, 7.3, 7.3, 2.9, 5]
  most: [3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5]
  gears: d[1]*d[2]^2*(3.3333*d[3]^2 + 14.9334*d[3] - 43.0934)
  shafts: d[4]*d[6]^2 + d[5]*d[7]^2
  bores: d[1]*(d[6]^2 + d[7]^2)
  bearings: d[6]^3 + d[7]^3
  pitch: x[2]*x[3]
  torsion: [16.9e6, 157.5e6]
  allowed_stress: [110, 85]
  clearance: [1.5, 1.1]
decision:
  d[i] for i in 1..7: ["least[i]", "most[i]"]
random:
  x[i] for i in 1..7: normal(d[i], scatter)
minimize: 0.7854*(gears + shafts) - 1.508*bores + 7.477*bearings
chance:
  - name: tooth_bending
    event: 27/(x[1]*x[2]^2*x[3]) <= 1
    reliability_index: index
  - name: tooth_contact
    event: 397.5/(x[1]*x[2]^2*x[3]^2) <= 1
    reliability_index: index
  - name: shaft_deflection
    for: s in 1..2
    event: 1.93*x[3+s]^3/(pitch*x[5+s]^4) <= 1
    reliability_index: index
  - name: shaft_stress
    for: s in 1..2
    event: sqrt((745*x[3+s]/pitch)^2 + torsion[s])/x[5+s]^3 <= allowed_stress[s]
    reliability_index: index
  - name: shaft_length
    for: s in 1..2
    event: (clearance[s]*x[5+s] + 1.9)/x[3+s] <= 1
    reliability_index: index
  - name: pitch
    event: pitch <= 40
    reliability_index: index
  - name: narrow_face
    event: x[1]/x[2] >= 5
    reliability_index: index
  - name: wide_face
    event: x[1]/x[2] <= 12
    reliability_index: index
