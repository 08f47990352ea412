"""The papers' ways to a density or a distribution function, one a module.

Each returns an `approximation.Approximation`: values with an estimate of their error.
`fft`, `frft` and `damped` invert any characteristic function, with the tools of `fourier_sum`.
`bergstrom` (the route "series") and `branch_cut` serve positive laws. `fft` is the shortest.
"""
