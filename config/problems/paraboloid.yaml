# After a problem that a user reported to OpenTURNS. The event is failure.
title: A narrow paraboloid in five dimensions
define:
  n: 5
  distance: 3.5  # from the origin to the vertex
random:
  u[i] for i in 1..n: normal(0, 1)
event: u[n] >= distance + sum(u[i]^2 for i in 1..n-1)
