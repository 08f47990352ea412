family: centred_tss
alpha: 1.3
delta: 1.0
lam: 0.5
sampler: auto
