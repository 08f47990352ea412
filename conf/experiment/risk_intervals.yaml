# @package _global_
defaults:
  - override /estimator: [mle]

description: "Coverage of 95% intervals for the 1% quantile and shortfall, from n = 100"
scenarios:
  tss: {family: tss, alpha: 0.5, delta: 1.0, lam: 1.0}
  nts: {family: nts, alpha: 0.5, beta: 0.0, delta: 1.0, lam: 1.0, mu: 0.0}
  nig: {family: nig, alpha: 1.0, beta: -0.2, delta: 1.0, mu: 0.0}
  student_t: {family: student_t, nu: 4.0, mu: 0.0, sigma: 1.0}
n: [100, 1000]
replications: 1000
estimands: [quantile_0.01, expected_shortfall_0.01]
