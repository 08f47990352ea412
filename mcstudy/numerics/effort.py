"""A count of the work done on densities, by which a search can give up at a repeatable point.

The unit is one value of a density or of an exponent. A clock would make results depend on the
machine, and a count of calls would not do, as one inversion can cost a hundred times another.
"""

import threading

CALL = 2500  # Python's and SciPy's overhead for an array of values


class _Effort(threading.local):
    spent = 0


effort = _Effort()
