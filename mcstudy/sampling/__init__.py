"""Random variate generators, one algorithm a module."""
