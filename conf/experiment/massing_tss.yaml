# @package _global_
defaults:
  - override /model: tss
  - override /estimator: [mle, cgmm, cgmm_published, gmm, gmm_published, gmc3, gmc4, gmc5]

description: "Massing's tables 1 and 4: TSS(0.5, 1, 1), n = 100 and 1,000, 10,000 replications"
model:
  sampler: rejection
n: [100, 1000]
replications: 10000
