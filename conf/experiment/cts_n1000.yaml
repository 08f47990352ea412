# @package _global_
defaults:
  - override /model: cts
  - override /estimator: [mle, pmle, cgmm, gmm, gmc6, gmc7, gmc8, msq_soq, msq_foq]

description: "CTS(1.5, 1, 1, 1, 1, 0), n = 1,000: mle, pmle, cgmm, gmm, gmc6-8, msq"
model:
  sampler: baeumer_meerschaert
n: 1000
replications: 2000
estimands: [quantile_0.01]
