# @package _global_
defaults:
  - override /model: tss
  - override /estimator: [mle, cgmm, gmm, gmc3, gmc4, gmc5]

description: "TSS(0.5, 1, 1), n = 1,000: mle, cgmm, gmm, gmc3-5"
model:
  sampler: rejection
n: 1000
replications: 2000
