# Problem RP60 of the otbenchmark collection. The event is failure.
title: Four members in series and in parallel (RP60)
define:
  nominal: [2200, 2100, 2300, 2000]
random:
  strength[i] for i in 1..4: lognormal(mean=nominal[i], sd=0.1*nominal[i])
  load: lognormal(mean=1200, sd=480)
event:
  any:
    - strength[1] < load
    - all:
        - min(strength[i] for i in 2..4) < load/2
        - min(strength[2], strength[3]) < load
        - strength[4] < load
