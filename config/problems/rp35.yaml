# Problem RP35 of the otbenchmark collection. The event is failure.
title: Two curved failure modes in series (RP35)
random:
  u[i] for i in 1..2: normal(0, 1)
event:
  any:
    - u[2] > 2 + exp(-u[1]^2/10) + (u[1]/5)^4
    - u[1]*u[2] > 4.5
