family: stable
alpha: 1.5
beta: 0.0
sigma: 1.0
mu: 0.0
sampler: auto
