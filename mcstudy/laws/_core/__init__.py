"""The machinery under the families.

`model.py` has the parameters and their ranges, and `chart.py` the coordinates in which a family is
fitted. `sides.py` builds a law from its jumps. `drawing.py` chooses a sampler, and `routes.py` one
of the papers' inversions. `distribution.py` holds the methods of every law, and `first_use.py` what
spare cores compile ahead.
"""
