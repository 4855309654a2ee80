# Problem RP54 of the otbenchmark collection. The event is failure.
title: A sum of twenty exponential variables (RP54)
define:
  n: 20
  demand: 8.951
random:
  x[i] for i in 1..n: exponential(1)
event: sum(x[i] for i in 1..n) < demand
