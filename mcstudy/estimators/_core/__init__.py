"""The machinery that the methods share.

Start at `problem.py`, a sample and a family in unit-free coordinates. `method.py` is the base of
all methods. `surface.py` serves the likelihood methods, and `minimum_distance.py` the others for
laws. `NumericalProblem` and `numerical_surface.py` are for families without an exponent, whose
derivatives are finite differences.
"""
