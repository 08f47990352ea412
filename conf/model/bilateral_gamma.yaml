family: bilateral_gamma
delta_plus: 2.0
delta_minus: 1.5
lam_plus: 1.5
lam_minus: 1.0
mu: 0.0
sampler: auto
