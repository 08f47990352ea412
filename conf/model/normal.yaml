family: normal
mu: 0.0
sigma: 1.0
sampler: auto
