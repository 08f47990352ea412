family: tar1
rho: 0.8
alpha: 0.5
delta: 1.0
lam: 1.0
sampler: auto
