"""The machinery that the methods share.

Start at `problem.py`, a sample and a family in unit-free coordinates. `method.py` is the base of
all methods; `likelihood_surface.py` serves the MLE, and `minimum_distance.py` the others for laws.
"""
