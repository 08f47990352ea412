# @package _global_
defaults:
  - override /model: nts
  - override /estimator: [mle, cgmm, gmm, gmc5, gmc6, gmc7]

description: "NTS(0.5, 0, 1, 1, 0), n = 1,000: mle, cgmm, gmm, gmc5-7"
model:
  sampler: subordination
n: 1000
replications: 2000
