# Problem RP77 of the otbenchmark collection. The event is failure.
title: A limit state with a jump (RP77)
random:
  x[1]: normal(10, 0.5)
  x[2]: normal(0, 1)
  x[3]: normal(4, 1)
define:
  margin: if(x[3] <= 5, x[1] - x[2] - x[3], x[3] - x[2])
event: margin < 0
