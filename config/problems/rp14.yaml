# Problem RP14 of the otbenchmark collection. The event is failure.
title: A shaft under bending and torsion (RP14)
random:
  strength: uniform(70, 80)
  diameter: normal(39, 0.1)
  force: gumbel(mean=1500, sd=350)
  span: normal(400, 0.1)
  torque: normal(250000, 35000)
define:
  bending: force*span/4
  section_modulus: pi*diameter^3/32
event: sqrt(bending^2 + torque^2)/section_modulus > strength
