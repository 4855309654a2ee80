# Problem RP33 of the otbenchmark collection. The event is failure.
title: Two planes in series (RP33)
random:
  u[i] for i in 1..3: normal(0, 1)
define:
  distance: 3  # of each plane from the origin
event:
  any:
    - sum(u[i] for i in 1..3)/sqrt(3) > distance
    - u[3] > distance
