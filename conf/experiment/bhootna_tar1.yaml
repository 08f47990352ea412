# @package _global_
defaults:
  - override /estimator: [cls_moments_published, cls_moments, mle]

description: "Bhootna's table 1: TSS marginals, 1,000 paths of 10,000 by Ridout's sampler"
model: {family: tar1, convention: bhootna, sampler: ridout}
scenarios:
  case1: {rho: 0.9, lambda: 1, beta: 0.5}
  case2: {rho: 0.8, lambda: 2, beta: 0.7}
  case3: {rho: 0.75, lambda: 1.5, beta: 0.9}
  box_plots: {rho: 0.9, lambda: 2, beta: 0.5}
convention: bhootna
n: 10000
replications: 1000
