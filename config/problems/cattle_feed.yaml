# Problem 73 of Hock and Schittkowski. They round the normal quantile of 0.95 to 1.645.
title: The cheapest cattle feed with enough protein
define:
  level: 0.95
  least_protein: 21
  least_fat: 5
  price: [24.55, 26.75, 39, 40.5]
  fat: [2.3, 5.6, 11.1, 1.3]
  usual_protein: [12, 11.9, 41.8, 52.1]
  variance: [0.28, 0.19, 20.5, 0.62]
decision:
  share[i] for i in 1..4: [0, 1]
random:
  protein[i] for i in 1..4: normal(usual_protein[i], sqrt(variance[i]))
subject_to:
  - sum(share[i] for i in 1..4) == 1
  - sum(share[i]*fat[i] for i in 1..4) >= least_fat
minimize: sum(share[i]*price[i] for i in 1..4)
chance:
  - name: protein
    event: sum(share[i]*protein[i] for i in 1..4) >= least_protein
    at_least: level
