# @package _global_
defaults:
  - override /model: cts
  - override /estimator: [mle, pmle]

description: "CTS(1.5, 1, 1, 1, 1, 0), n = 1,000 to 1,000,000: when its parameters can be learned"
n: [1000, 10000, 100000, 1000000]
replications: 200
estimands: [quantile_0.01]
