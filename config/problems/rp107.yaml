# Problem RP107 of the otbenchmark collection. The event is failure.
title: A plane in ten dimensions (RP107)
define:
  n: 10
  distance: 5  # from the origin
random:
  u[i] for i in 1..n: normal(0, 1)
event: sum(u[i] for i in 1..n) > distance*sqrt(n)
