"""Random variate generators, one algorithm a module.

An algorithm is a function that does the set-up for one law and returns a `Sampler`,
or raises `NotApplicable`. Start with `sampler`, then `rejection`, the simplest.

    inversion             any law, through a table of its quantile function
    rejection             a side with alpha < 1, exactly
    double_rejection      the same, at a bounded cost
    baeumer_meerschaert   a side with alpha > 1, approximately
    subordination         a normal mixture over another sampler
    ridout                any positive law, from its Laplace transform (`from_laplace`: a user's)

Stores rely on the draws that a seed gives. An edit that changes them, even by another order of
calls to the generator, must be a new revision of the sampler: tests/test_revisions.py checks that.
"""

from mcstudy.sampling.from_laplace import rvs_from_laplace

__all__ = ["rvs_from_laplace"]
