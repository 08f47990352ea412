"""Densities from a characteristic function that is given only as a function of arrays.

`tilted` serves one that is known to be analytic in a strip, and `real_line` any other.
"""
