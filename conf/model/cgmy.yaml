family: cgmy
alpha: 0.6
delta: 0.3
lam_plus: 0.5
lam_minus: 1.0
mu: 0.0
sampler: auto
