# Problem RP53 of the otbenchmark collection. The event is failure.
title: A wavy limit state (RP53)
random:
  x: normal(1.5, 1)
  y: normal(2.5, 1)
event: (x^2 + 4)*(y - 1)/20 > 2 + sin(5*x/2)
