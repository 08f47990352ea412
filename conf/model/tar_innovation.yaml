family: tar_innovation
rho: 0.5
alpha: 0.5
delta: 1.0
lam: 1.0
sampler: auto
