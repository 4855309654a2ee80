# The cantilever of Dakota's examples of design under uncertainty, in inches and pounds.
title: The lightest cantilever that neither yields nor bends too far
define:
  index: 3
  length: 100
  allowed_deflection: 2.2535
  stress: 6*length*(vertical/(width*depth^2) + horizontal/(width^2*depth))
  bending: sqrt((vertical/depth^2)^2 + (horizontal/width^2)^2)
  deflection: 4*length^3/(modulus*width*depth)*bending
decision:
  width: [1, 10]
  depth: [1, 10]
random:
  yield_stress: normal(40000, 2000)
  modulus: normal(29e6, 1.45e6)
  horizontal: normal(500, 100)
  vertical: normal(1000, 100)
minimize: width*depth
chance:
  - name: stress
    event: stress <= yield_stress
    reliability_index: index
  - name: deflection
    event: deflection <= allowed_deflection
    reliability_index: index
