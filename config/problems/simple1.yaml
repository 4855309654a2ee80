title: First simple example, one quartic inequality
decision:
  x: [-1, 1]
random:
  q: uniform(-1, 1)
event:
  - q*(q^2 + (x - 1/2)^2)/2 - (q^4 + q^2*(x - 1/2)^2 + (x - 1/2)^4) >= 0
