# Problem RP38 of the otbenchmark collection. The event is failure.
title: A rational function of seven normal variables (RP38)
define:
  nominal: [350, 50.8, 3.81, 173, 9.38, 33.1, 0.036]
  variation: 0.1  # each standard deviation over its mean
  limit: 155900
  scale: x[1]*x[2]^3/(2*x[3]^3)
  numerator: x[4]^2 - 4*x[5]*x[6]*x[7]^2 + x[4]*(x[6] + 4*x[5] + 2*x[6]*x[7])
  denominator: x[4]*x[5]*(x[4] + x[6] + 2*x[6]*x[7])
random:
  x[i] for i in 1..7: normal(nominal[i], variation*nominal[i])
event: scale*numerator/denominator > limit
