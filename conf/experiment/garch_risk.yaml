# @package _global_
description: "GARCH(1,1) in two steps: the innovation's 1% quantile and shortfall, by family and method"
model:
  family: garch
  omega: 0.05
  arch: 0.1
  garch: 0.85
  innovation: {family: nts, alpha: 0.7, beta: -0.25, delta: 0.3, lam: 0.4, mu: 0}
estimator:
  normal: {method: mle, family: normal}
  t: {method: mle, family: student_t}
  skew_t: {method: mle, family: skew_t}
  nig: {method: mle, family: nig}
  nts: {method: mle, family: nts}
  cts: {method: mle, family: cts}
  nts_cgmm: {method: cgmm, family: nts}
  nts_msq: {method: msq_foq, family: nts}
  bic: {method: select, families: [normal, student_t, skew_t, nig], by: bic}
  empirical: {method: empirical}
estimands: [quantile_0.01, expected_shortfall_0.01]
n: [500, 1000, 2500]
replications: 200
