"""The inner loops of the contour integral, written so that they compile to SIMD.

A segment's terms are held as POINTS imaginary parts followed by POINTS real parts, and its
columns the other way round, so that one dot product gives Im Σ term · column.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Floats, compiled, vectorised

POINTS = 16
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_LOG2_REST, _PI_REST = 2.3190468138462996e-17, 1.2246467991473532e-16  # beyond a double
# Leading bits, whose multiples are exact.
_LOG2_HEAD, _PI_HEAD = round(math.log(2) * 2**26) / 2**26, round(math.pi * 2**24) / 2**24
_LOG2_TAIL = math.log(2) - _LOG2_HEAD + _LOG2_REST
_PI_TAIL = math.pi - _PI_HEAD + _PI_REST


@compiled
def fill_terms(terms: Floats, segment: Floats, slope: float, height: float) -> None:
    """weight · exp(level + slope·offset − height), as libm would give it but for all at once.

    `segment` holds, POINTS each, the real and imaginary parts of level, offset and weight.
    """
    for k in range(POINTS):
        x = max(segment[k] + slope * segment[2 * POINTS + k] - height, -1400.0)
        y = segment[POINTS + k] + slope * segment[3 * POINTS + k]
        doublings, turns = np.rint(x * (0.5 / math.log(2))), np.rint(y * (1 / math.pi))
        x = x - 2 * doublings * _LOG2_HEAD - 2 * doublings * _LOG2_TAIL
        y = y - turns * _PI_HEAD - turns * _PI_TAIL
        root, cos, sin = 0.0, 0.0, 0.0
        for index in range(len(_EXP)):
            root = root * (x / 2) + _EXP[index]
        for index in range(len(_COS)):
            cos, sin = cos * (y * y) + _COS[index], sin * (y * y) + _SIN[index]
        root *= np.int64((np.int64(doublings) + 1023) << 52).view(np.float64)
        # The weight may be huge where the exponential underflows: take it between the roots.
        signed = root * (1 - 2 * (turns - 2 * np.floor(turns / 2)))
        real, imaginary = root * segment[4 * POINTS + k], root * segment[5 * POINTS + k]
        terms[k] = signed * (cos * imaginary + sin * y * real)
        terms[POINTS + k] = signed * (cos * real - sin * y * imaginary)


@vectorised
def accumulate(sums: Floats, row: int, terms: Floats, columns: Floats, main: int) -> None:
    """Add Im Σ term·column to a row, and to its last two entries the sizes of what was added.

    Those are the sizes for the first column and for the `main` one.
    """
    size = len(columns)
    for j in range(size):
        total = 0.0
        for k in range(2 * POINTS):
            total += terms[k] * columns[j, k]
        sums[row, j] += total
    first, second = 0.0, 0.0
    for k in range(POINTS):
        first += abs(terms[k])
        second += abs(terms[k] * columns[main, k] + terms[POINTS + k] * columns[main, POINTS + k])
    sums[row, size] += first
    sums[row, size + 1] += second
