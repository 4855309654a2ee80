# Problem RP28 of the otbenchmark collection. The event is failure.
# It has two most probable failure points, and a first-order method sees only one.
title: A product of two normal factors (RP28)
random:
  first: normal(78064, 11710)
  second: normal(0.0104, 0.00156)
define:
  demand: 146.14
event: first*second < demand
