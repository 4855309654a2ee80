# The short column of Dakota's examples of design under uncertainty.
title: The smallest section of a short column under a force and a moment
define:
  index: 2.5
  plastic_moment: width*depth^2*yield_stress/4
  squash_load: width*depth*yield_stress
decision:
  width: [5, 15]
  depth: [15, 25]
random:
  force: normal(500, 100)
  moment: normal(2000, 400)
  yield_stress: lognormal(mean=5, sd=0.5)
correlation:
  - {between: [force, moment], pearson: 0.5}
minimize: width*depth
chance:
  - name: strength
    event: moment/plastic_moment + (force/squash_load)^2 <= 1
    reliability_index: index
