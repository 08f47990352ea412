"""Random variate generators, one algorithm a module."""

from mcstudy.sampling.from_laplace import rvs_from_laplace

__all__ = ["rvs_from_laplace"]
