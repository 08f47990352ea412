"""Inversion of transforms, derivatives and optimisation. Knows no law.

Start with `exponent`, the form in which every law arrives here, and `jets`, the form in which
every derivative travels. Then:

    formula       records a formula written in Python, for `jets` to differentiate
    cgf           evaluates an exponent at complex points, one by one or in SIMD blocks
    contour/      the default inversion: densities, tails, quantiles and likelihoods
    routes        the papers' inversions
    quadrature/   everything about a law from its log density
    fourier/      a density from any characteristic function
    differences   derivatives of what can only be evaluated
    sample_sum    sums of any log density over a large sample
    information   the Fisher information
    optimiser     the minimisation behind every estimator
    least_squares the jet of a weighted distance, and its search
    matrices      decompositions of small matrices
    exponentials  the innermost loops
    jit           how kernels are compiled and cached; `helpers` does so on spare cores

`gig`, `student`, `stieltjes` and `gaussian_tempering` are the special functions of some families.
"""
