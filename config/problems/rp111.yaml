# Problem RP111 of the otbenchmark collection. The event is failure.
title: Four distant hyperbolic branches (RP111)
define:
  limit: 12.5
random:
  u[i] for i in 1..2: normal(0, 1)
event: abs(u[1]*u[2]) > limit
