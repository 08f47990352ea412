family: variance_gamma
delta: 2.0
lam_plus: 1.5
lam_minus: 1.0
mu: 0.0
sampler: auto
