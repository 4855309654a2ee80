title: Example 1, a simple semialgebraic set
decision:
  x1: [-1, 1]
  x2: [-1, 1]
  x3: [-1, 1]
  x4: [-1, 1]
  x5: [-1, 1]
random:
  q1: uniform(-1, 0)
  q2: uniform(0, 1)
  q3: uniform(-0.5, 1)
  q4: uniform(-1, 0.5)
  q5: uniform(0, 1)
define:
  linear: 0.5*x1 - 0.5*x2 + x3 - x4 + 0.5*q1 - 0.5*q2 + q3 - q4
  mixed: -2*x1*q1 - 2*x2*q2 - 2*x3*q3 - 2*x4*q4 + 2*x5*q5
  squares: x1^2 + x2^2 + x3^2 + x4^2 + x5^2 + q1^2 + q2^2 + q3^2 + q4^2 + q5^2
event:
  - 0.185 + linear + mixed - squares >= 0
