# Problem RP75 of the otbenchmark collection. The event is failure.
title: A hyperbola with two branches (RP75)
define:
  limit: 3
random:
  u[i] for i in 1..2: normal(0, 1)
event: u[1]*u[2] > limit
