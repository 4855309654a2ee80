# Problem RP22 of the otbenchmark collection. The event is failure.
title: A parabolic limit state (RP22)
random:
  u[i] for i in 1..2: normal(0, 1)
define:
  distance: 2.5  # from the origin to the vertex
  along: (u[1] + u[2])/sqrt(2)
event: along > distance + 0.1*(u[1] - u[2])^2
