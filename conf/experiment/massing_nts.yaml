# @package _global_
defaults:
  - override /model: nts
  - override /estimator: [mle, cgmm, cgmm_published, gmm, gmm_published]

description: "Massing's table 3: NTS(0.5, 0, 1, 1, 0), n = 100 and 1,000, 10,000 replications"
model:
  sampler: subordination
n: [100, 1000]
replications: 10000
