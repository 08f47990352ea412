"""The default inversion: from the exponent K to densities, tails, quantiles and their derivatives.

Start with `integral`, which has the formula and finds the start of the path. `integrand` finds the
singularities, `path` chooses and follows each segment, and `derivatives` supplies what is
integrated there. On top of it stand `quantiles`, `panels` (interpolation over many points), and
what other packages call: `inversion` and `likelihood`. A search asks `bulk` for quantiles and
`hyperbola` for densities, which first try one or two contours for all.
"""
