# @package _global_
defaults:
  - override /estimator: [mle, msq_soq, msq_foq]

description: "Fallahgoul's table 2: 6 NTS laws, 100 samples of 10,000, MSQ against the MLE"
model: {family: nts, convention: fallahgoul, C: 1, mu: 0}
scenarios:
  "alpha=1.5,beta=2.5,lambda=3": {alpha: 1.5, lambda: 3, beta: 2.5}
  "alpha=1.5,beta=4,lambda=6": {alpha: 1.5, lambda: 6, beta: 4}
  "alpha=1.7,beta=2.5,lambda=3": {alpha: 1.7, lambda: 3, beta: 2.5}
  "alpha=1.7,beta=4,lambda=6": {alpha: 1.7, lambda: 6, beta: 4}
  "alpha=1.9,beta=2.5,lambda=3": {alpha: 1.9, lambda: 3, beta: 2.5}
  "alpha=1.9,beta=4,lambda=6": {alpha: 1.9, lambda: 6, beta: 4}
convention: fallahgoul
estimands: [quantile_0.01]
n: 10000
replications: 100
