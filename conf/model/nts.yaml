family: nts
alpha: 0.5
beta: 0.0
delta: 1.0
lam: 1.0
mu: 0.0
sampler: auto
