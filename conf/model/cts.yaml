family: cts
alpha: 1.5
delta_plus: 1.0
delta_minus: 1.0
lam_plus: 1.0
lam_minus: 1.0
mu: 0.0
sampler: auto
