# The four-branch series system, as the otbenchmark collection states it. The event is failure.
title: The four-branch series system
random:
  u[i] for i in 1..2: normal(0, 1)
define:
  along: (u[1] + u[2])/sqrt(2)
  difference: u[1] - u[2]
  vertex: 3 + 0.1*difference^2
  side: 7/sqrt(2)
event:
  any:
    - along > vertex
    - along < -vertex
    - difference > side
    - difference < -side
