# @package _global_
defaults:
  - override /estimator: [tail_index]

description: "Bhootna's table 2: the tail index at lambda = 0, by threshold and by share"
model: {family: tar1, convention: bhootna, rho: 0.5, lambda: 0, beta: 0.5, sampler: ridout}
estimator:
  above_0_009: {method: tail_index, threshold: 0.009}
  above_0_019: {method: tail_index, threshold: 0.019}
  above_0_06: {method: tail_index, threshold: 0.06}
  top_30: {method: tail_index, tail: 0.3}
  top_20: {method: tail_index, tail: 0.2}
convention: bhootna
n: 10000
replications: 1000
