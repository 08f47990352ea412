"""Inner loops over complex exponentials, written so that they compile to SIMD.

A call of the C library's exp or cos would stop that. So the argument is reduced, as in Cody and
Waite's method, and a Taylor polynomial does the rest:

    cos θ = (−1)ⁿ cos r,   sin θ = (−1)ⁿ sin r,   θ = nπ + r,           |r| ≤ π/2,
    exp y = (2ⁿ·exp(r/4)²)²,                      y = 2n·log 2 + r,     |r| ≤ log 2.

A contour's segment has POINTS nodes. Its summands are held as POINTS imaginary parts followed by
POINTS real parts, and its factors (see `contour.derivatives`) the other way round, so that
one dot product gives Im Σ summand · factor.
"""

import math

import numpy as np

from mcstudy.numerics.jit import Floats, compiled, vectorised

POINTS = 16  # Gauss–Legendre nodes of a segment; a multiple of every SIMD width
BLOCK = 64  # rows of summands at a time: small enough that BLAS stays on one thread
# Where each part of a segment starts: POINTS real parts, then POINTS imaginary ones.
LEVEL, OFFSET, WEIGHT = 0, 2 * POINTS, 4 * POINTS

LARGEST_ANGLE = 1e8  # up to here, n·_PI_HEAD is exact
_LOWEST_EXPONENT = -1400.0  # exp of half of this is still a normal float
EXPONENT_BIAS, MANTISSA_BITS = 1023, 52  # of a double, to write 2ⁿ as bits
# Taylor coefficients: eleven of each reach rounding error on the reduced range.
_EXP = tuple(1 / math.factorial(k) for k in range(11))
_EXP_REST = tuple(1 / math.factorial(k + 3) for k in range(11))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))
SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))
ATANH = tuple(1 / (2 * k + 1) for k in range(11))  # of atanh(x)/x in x², and atan(x)/x in −x²
_LOG2_REST, PI_REST = 2.3190468138462996e-17, 1.2246467991473532e-16  # beyond a double
# Leading bits, whose multiples are exact.
_LOG2_HEAD, _PI_HEAD = round(math.log(2) * 2**26) / 2**26, round(math.pi * 2**24) / 2**24
_LOG2_TAIL = math.log(2) - _LOG2_HEAD + _LOG2_REST
_PI_TAIL = math.pi - _PI_HEAD + PI_REST


@compiled
def horner(c: tuple[float, ...], x: float) -> float:
    """Written out, as a loop would not vectorise."""
    high = c[5] + x * (c[6] + x * (c[7] + x * (c[8] + x * (c[9] + x * c[10]))))
    return c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * high))))


@compiled
def power_of_two(n: int) -> float:
    """For a normal result."""
    return np.int64((n + EXPONENT_BIAS) << MANTISSA_BITS).view(np.float64)


@compiled
def reduced_exp(y: float) -> float:
    """To the last bit or so, with under- and overflow as usual."""
    y = _LOWEST_EXPONENT if y < _LOWEST_EXPONENT else y
    y = -_LOWEST_EXPONENT if y > -_LOWEST_EXPONENT else y
    doublings = np.rint(y * (1 / math.log(2)))
    r = y - doublings * _LOG2_HEAD - doublings * _LOG2_TAIL
    n = int(doublings) if y == y else 0
    value = 1 + r * (1 + r * (0.5 + r * horner(_EXP_REST, r)))
    return value * power_of_two(n >> 1) * power_of_two(n - (n >> 1))


@compiled
def reduced_cos_sin(angle: float) -> tuple[float, float]:
    """For |angle| up to `LARGEST_ANGLE`."""
    turns = np.rint(angle * (1 / math.pi))
    angle = angle - turns * _PI_HEAD - turns * _PI_TAIL
    sign, square = 1 - 2 * (turns - 2 * np.floor(turns / 2)), angle * angle
    return sign * horner(_COS, square), sign * angle * horner(SIN, square)


@compiled
def cos_and_sin(x: Floats, frequencies: Floats) -> Floats:
    """Rows of cos(t·x) for each frequency t, then rows of sin(t·x)."""
    size, largest = frequencies.size, np.abs(x).max()
    rows = np.empty((2 * size, x.size))
    for k, t in enumerate(frequencies):
        cos, sin = rows[k], rows[size + k]
        if t * largest < LARGEST_ANGLE:
            for i in range(x.size):
                cos[i], sin[i] = reduced_cos_sin(t * x[i])
        else:
            for i in range(x.size):
                cos[i], sin[i] = math.cos(t * x[i]), math.sin(t * x[i])
    return rows


@compiled
def fill_summands(
    summands: Floats, segment: Floats, linear: float, x: Floats, peaks: Floats
) -> None:
    """A row for each x: weight · exp(level + (linear − x)·offset − peak).

    `segment` holds the complex level, offset and weight of every node.
    """
    for i in range(x.size):
        slope, peak = linear - x[i], peaks[i]
        for k in range(POINTS):
            size = segment[LEVEL + k] + slope * segment[OFFSET + k] - peak
            size = max(size, _LOWEST_EXPONENT)
            angle = segment[LEVEL + POINTS + k] + slope * segment[OFFSET + POINTS + k]
            doublings = np.rint(size * (0.5 / math.log(2)))
            size = size - 2 * doublings * _LOG2_HEAD - 2 * doublings * _LOG2_TAIL
            cos, sin = reduced_cos_sin(angle)
            root = horner(_EXP, size / 4)
            root *= root * power_of_two(int(doublings))  # √ of the exponential's modulus
            # The weight may be huge where the exponential underflows: take it between the roots.
            real, imaginary = root * segment[WEIGHT + k], root * segment[WEIGHT + POINTS + k]
            summands[i, k] = root * (cos * imaginary + sin * real)
            summands[i, POINTS + k] = root * (cos * real - sin * imaginary)


@vectorised
def accumulate(sums: Floats, summands: Floats, factors: Floats, main: int, room: Floats) -> None:
    """Add Im Σ summand·factor to each row, and to its last two entries the sizes added.

    Those are the sizes for the first factor and for the `main` one; they bound the rounding.
    `room` is scratch space for the products.
    """
    size = len(factors)
    np.dot(summands, factors.T, room)
    for i in range(len(summands)):
        for j in range(size):
            sums[i, j] += room[i, j]
        first_size, main_size = 0.0, 0.0
        for k in range(POINTS):
            first_size += abs(summands[i, k])
            real, imaginary = factors[main, k], factors[main, POINTS + k]
            main_size += abs(summands[i, k] * real + summands[i, POINTS + k] * imaginary)
        sums[i, size] += first_size
        sums[i, size + 1] += main_size
