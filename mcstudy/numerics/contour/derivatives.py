"""Derivatives of e^K in the parameters, for a block of POINTS nodes at once.

A column holds one entry of the jet at every node: POINTS real parts, then POINTS imaginary ones.
"""

import numpy as np

from mcstudy.numerics.cgf import complex_exp, drift_radius, reciprocal, term
from mcstudy.numerics.exponentials import POINTS
from mcstudy.numerics.jit import Complexes, Floats, compiled, vectorised

# Rows of the chain-rule matrix for one term: the derivatives of w·g in w, α, a, then in the
# pairs that follow; those with b come last, so that they can be skipped.
_FIRST = np.array([0, 1, 2, 0, 0, 1, 1, 2, 3, 0, 1, 2, 3])
_SECOND = np.array([-1, -1, -1, 1, 2, 1, 2, 2, -1, 3, 3, 3, 3])
_FEATURES, _FEATURES_WITHOUT_B = 13, 8


@compiled
def chain_matrix(jets: Floats, count: int) -> Floats:
    """What each derivative of a term adds to each derivative of K in the `count` variables."""
    width = jets.shape[1]
    chain = np.zeros((_FEATURES * (len(jets) // 4), width))
    for index in range(len(chain)):
        base, feature = 2 + 4 * (index // _FEATURES), index % _FEATURES
        p, q = base + _FIRST[feature], base + _SECOND[feature]
        if q < base:
            for column in range(1, width):
                chain[index, column] = jets[p, column]
        elif width > 1 + count:
            column = 1 + count
            for i in range(1, count + 1):
                for j in range(1, i + 1):
                    chain[index, column] = jets[p, i] * jets[q, j]
                    if p != q:
                        chain[index, column] += jets[q, i] * jets[p, j]
                    column += 1
    return chain


@compiled
def workspace(chain: Floats) -> Floats:
    """Room for the terms' derivatives, then for s and 1/s."""
    return np.zeros((len(chain) + 2, 2 * POINTS))


@compiled
def _features(
    jets: Floats, anchor: float, offsets: Complexes, centred: bool, levels: Complexes, work: Floats
) -> None:
    for k in range(POINTS):
        s, levels[k] = anchor + offsets[k], 0j
        work[-2, k], work[-2, POINTS + k] = s.real, s.imag
        for row in range(2, len(jets), 4):
            w, b = jets[row, 0], jets[row + 3, 0]
            if w == 0:
                continue
            g, g_a, g_aa, g_u, g_ua, lower, inverse = term(
                jets[row + 1, 0], jets[row + 2, 0], b, anchor, offsets[k], centred
            )
            levels[k] += w * g
            if jets.shape[1] == 1:
                continue
            by_a, by_aa, by_alpha_a = g_u * s, w * (lower * s) * (inverse * s), w * g_ua * s
            index = _FEATURES * (row // 4)
            for value in (g, w * g_a, w * by_a, g_a, by_a, w * g_aa, by_alpha_a, by_aa):
                work[index, k], work[index, POINTS + k] = value.real, value.imag
                index += 1
            if b != 0:
                for value in (w * by_a * s, by_a * s, by_alpha_a * s, by_aa * s, by_aa * s * s):
                    work[index, k], work[index, POINTS + k] = value.real, value.imag
                    index += 1


@vectorised
def _chain(
    jets: Floats, chain: Floats, count: int, centred: bool, work: Floats, columns: Floats
) -> None:
    width = jets.shape[1]
    for k in range(POINTS):
        columns[0, k], columns[0, POINTS + k] = 1.0, 0.0
    for j in range(1, width):
        linear = jets[0 if centred else 1, j]
        for k in range(2 * POINTS):
            columns[j, k] = linear * work[-2, k]
        for index in range(len(chain)):
            factor = chain[index, j]
            if factor != 0:
                for k in range(2 * POINTS):
                    columns[j, k] += factor * work[index, k]
    if width > 1 + count:
        column = 1 + count
        for i in range(1, count + 1):
            for j in range(1, i + 1):
                for k in range(POINTS):
                    a, b = columns[i, k], columns[i, POINTS + k]
                    c, d = columns[j, k], columns[j, POINTS + k]
                    work[-1, k], work[-1, POINTS + k] = a * c - b * d, a * d + b * c
                for k in range(2 * POINTS):
                    columns[column, k] += work[-1, k]
                column += 1


@compiled
def fill_columns(
    jets: Floats,
    chain: Floats,
    count: int,
    anchor: float,
    offsets: Complexes,
    centred: bool,
    levels: Complexes,
    work: Floats,
    columns: Floats,
) -> None:
    """Write the sums of the terms to `levels`, and the jet of e^K over e^K to `columns`."""
    _features(jets, anchor, offsets, centred, levels, work)
    _chain(jets, chain, count, centred, work, columns)


@compiled
def fill_tail_columns(width: int, ratio: float, work: Floats, columns: Floats) -> None:
    """After the jet: the jet over `ratio`·s, then −s, then the last of those over s again."""
    for k in range(POINTS):
        s = complex(work[-2, k], work[-2, POINTS + k])
        inverse = reciprocal(ratio * s)
        work[-1, k], work[-1, POINTS + k] = inverse.real, inverse.imag
        columns[2 * width, k], columns[2 * width, POINTS + k] = -s.real, -s.imag
    for j in range(width + 1):
        source, target = (j, width + j) if j < width else (2 * width - 1, 2 * width + 1)
        for k in range(POINTS):
            a, b = columns[source, k], columns[source, POINTS + k]
            c, d = work[-1, k], work[-1, POINTS + k]
            columns[target, k], columns[target, POINTS + k] = a * c - b * d, a * d + b * c


@compiled
def characteristic_jets(jets: Floats, count: int, frequencies: Floats) -> Floats:
    """Jets of φ at ascending positive frequencies: all real parts, then all imaginary parts."""
    size, width = frequencies.size, jets.shape[1]
    chain, radius = chain_matrix(jets, count), drift_radius(jets)
    result, columns = np.empty((2 * size, width)), np.empty((width, 2 * POINTS))
    offsets, levels = np.empty(POINTS, np.complex128), np.empty(POINTS, np.complex128)
    work = workspace(chain)
    for first in range(0, size, POINTS):
        for k in range(POINTS):
            offsets[k] = 1j * frequencies[min(first + k, size - 1)]
        centred = offsets[POINTS // 2].imag <= radius
        fill_columns(jets, chain, count, 0.0, offsets, centred, levels, work, columns)
        for k in range(min(POINTS, size - first)):
            value = complex_exp(levels[k] + jets[0 if centred else 1, 0] * offsets[k])
            for j in range(width):
                entry = value * complex(columns[j, k], columns[j, POINTS + k])
                result[first + k, j], result[size + first + k, j] = entry.real, entry.imag
    return result
