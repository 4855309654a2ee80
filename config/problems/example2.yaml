title: Example 2, a union of simple sets
decision:
  x1: [-1, 1]
  x2: [-1, 1]
  x3: [-1, 1]
  x4: [-1, 1]
  x5: [-1, 1]
random:
  q1: uniform(-0.5, 0.5)
  q2: uniform(-0.5, 0.5)
  q3: uniform(-0.5, 0.5)
  q4: uniform(-0.5, 0.5)
  q5: uniform(-0.5, 0.5)
define:
  first_x: 0.4*x1 - 0.4*x2 + 0.8*x3 - 0.8*x4 + 1.2*x5 - x1^2 - x2^2 - x3^2 - x4^2 - x5^2
  first_q: 0.1*q1 + 0.08*q2 + 0.04*q3 + 0.4*q4 + 0.6*q5 - 0.5*q1^2 - 0.4*q2^2 - 0.1*q3^2 - q4^2 - q5^2
  second_x: 0.4*x1 - 0.8*x2 + 3.2*x3 - 1.6*x4 + 3.6*x5 - x1^2 - 2*x2^2 - 4*x3^2 - 2*x4^2 - 3*x5^2
  second_q: -0.4*q1 - 0.4*q2 - 0.2*q3 - 0.2*q4 - 0.8*q5 - q1^2 - q2^2 - q3^2 - q4^2 - q5^2
event:
  any:
    - -0.263 + first_x + first_q >= 0
    - -2.06 + second_x + second_q >= 0
