# @package _global_
defaults:
  - override /estimator: [mle, cgmm, gmm, msq_soq]

description: "Coverage of 95% intervals where TSS, CGMY and NTS are well identified, n = 10,000"
scenarios:
  tss: {family: tss, alpha: 0.5, delta: 1.0, lam: 1.0}
  cgmy: {family: cgmy, alpha: 0.6, delta: 0.3, lam_plus: 0.5, lam_minus: 1.0, mu: 0.0}
  nts: {family: nts, alpha: 0.4, beta: 0.2, delta: 0.2, lam: 0.3, mu: 0.0}
n: 10000
replications: 1000
