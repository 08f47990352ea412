# @package _global_
defaults:
  - override /estimator: [mle, pmle, bayes]

description: "CTS(0.6, 0.3, 0.3, 0.5, 1, 0), n = 3,000: a prior where the data need none"
model: {family: cts, alpha: 0.6, delta_plus: 0.3, delta_minus: 0.3, lam_plus: 0.5, lam_minus: 1, mu: 0}
n: 3000
replications: 200
