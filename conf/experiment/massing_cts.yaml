# @package _global_
defaults:
  - override /model: cts
  - override /estimator: [mle, cgmm, cgmm_published, gmm, gmm_published, gmc6, gmc7, gmc8]

description: "Massing's table 2: CTS(1.5, 1, 1, 1, 1, 0), n = 100 and 1,000, 10,000 replications"
model:
  sampler: baeumer_meerschaert
n: [100, 1000]
replications: 10000
