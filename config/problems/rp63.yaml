# Problem RP63 of the otbenchmark collection. The event is failure.
title: A paraboloid in a hundred dimensions (RP63)
define:
  n: 100
  bowl: 0.1*sum(u[i]^2 for i in 2..n)
random:
  u[i] for i in 1..n: normal(0, 1)
event: u[1] > bowl - 4.5
