"""The factors that turn the integral of exp(K(s) − s x) into its derivatives and its tail.

Differentiating under the integral sign, in parameters θᵢ and θⱼ and in x, gives the factors

    1 for f,   Kᵢ for ∂f/∂θᵢ,   Kᵢⱼ + Kᵢ Kⱼ for ∂²f/∂θᵢ∂θⱼ,   −s for f′,

and the same over s for a tail. Kᵢ and Kᵢⱼ follow by the chain rule, from the partial derivatives of
each term w·g in its own w, α, a, b (see `cgf`) and the jets of those four in θ.

All is done for POINTS nodes at once, so that the loops compile to SIMD: a row holds the real
parts, and from IMAG on the imaginary parts.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.numerics.cgf import (
    G_ALPHA,
    G_ALPHA_ALPHA,
    G_U,
    G_U_ALPHA,
    INVERSE_Z,
    POWER_OVER_Z,
    ROW,
    WORK_SIZE,
    G,
    T,
    centred_radius,
    fill_term,
    read,
    read_term,
    reciprocal,
    times,
    write,
)
from mcstudy.numerics.contour.integrand import DENSITY
from mcstudy.numerics.exponent import (
    ALPHA,
    DRIFT,
    FIRST_TERM,
    LINEAR,
    MEAN,
    QUADRATIC,
    TERM_ROWS,
    WEIGHT,
)
from mcstudy.numerics.exponentials import LARGEST_ANGLE, POINTS, reduced_cos_sin, reduced_exp
from mcstudy.numerics.jets import GRADIENT, VALUE
from mcstudy.numerics.jit import Complexes, Floats, compiled, separate

IMAG = POINTS
# The partial derivatives of one term, by what they are taken in, in the order in which
# `_write_partials` writes them. Those in b come last, so that they can be skipped.
_ONCE = -1
_PARTIALS = np.array(
    [
        *((WEIGHT, _ONCE), (ALPHA, _ONCE), (LINEAR, _ONCE), (WEIGHT, ALPHA), (WEIGHT, LINEAR)),
        *((ALPHA, ALPHA), (ALPHA, LINEAR), (LINEAR, LINEAR)),
        *((QUADRATIC, _ONCE), (WEIGHT, QUADRATIC), (ALPHA, QUADRATIC), (LINEAR, QUADRATIC)),
        (QUADRATIC, QUADRATIC),
    ]
)
_FIRST_IN, _SECOND_IN = _PARTIALS.T.copy()
_PER_TERM = len(_PARTIALS)
_WITHOUT_B = 8
# Rows of the work array after those of `fill_term`: s, a scratch row, and one term's partials.
_S, _SCRATCH, _PARTIAL = range(WORK_SIZE, WORK_SIZE + 3 * ROW, ROW)


class Layout(NamedTuple):
    """Where each integral stands, among the factors, in a row of sums and in a row of results.

    The density's jet comes first. Only a tail has `slope`, `shortfall` and `side`.
    """

    width: int  # of a jet
    main: int  # the start of the jet asked for: the density's, or the tail's after it
    slope: int  # f′
    shortfall: int  # the jet's last entry over s²
    size: int  # the number of integrals
    side: int  # after them, in results: +1 for the upper tail, −1 for the lower
    density_magnitude: int  # after them, in sums: Σ |summand| for the density
    main_magnitude: int  # and for the integral asked for


class Nodes(NamedTuple):
    """Room for POINTS nodes s = anchor + offset, and for what is computed at them."""

    parameters: int  # their count
    chain: Floats  # what each of the terms' partials adds to each entry of K's jet
    offsets: Complexes
    term_sums: Complexes
    work: Floats
    factors: Floats


@compiled
def integral_layout(width: int, kind: int) -> Layout:
    main, size = (0, width) if kind == DENSITY else (width, 2 * width + 2)
    return Layout(width, main, 2 * width, 2 * width + 1, size, size, size, size + 1)


@compiled
def make_nodes(jets: Floats, count: int, factors: int) -> Nodes:
    """Work out the chain rule for `count` parameters, and make room for so many factors."""
    width = jets.shape[1]
    chain = np.zeros((_PER_TERM * (len(jets) // TERM_ROWS), width))
    for index in range(len(chain)):
        row, partial = FIRST_TERM + TERM_ROWS * (index // _PER_TERM), index % _PER_TERM
        p, q = row + _FIRST_IN[partial], row + _SECOND_IN[partial]
        if _SECOND_IN[partial] == _ONCE:
            for entry in range(GRADIENT, width):
                chain[index, entry] = jets[p, entry]
        elif width > GRADIENT + count:
            entry = GRADIENT + count
            for i in range(GRADIENT, GRADIENT + count):
                for j in range(GRADIENT, i + 1):
                    chain[index, entry] = jets[p, i] * jets[q, j]
                    if p != q:
                        chain[index, entry] += jets[q, i] * jets[p, j]
                    entry += 1
    offsets, term_sums = np.empty(POINTS, np.complex128), np.empty(POINTS, np.complex128)
    work = np.zeros(_PARTIAL + _PER_TERM * ROW)
    return Nodes(count, chain, offsets, term_sums, work, np.empty((factors, ROW)))


@compiled
def _row_length(factors: Floats) -> int:
    """ROW, hidden from the compiler, which would unroll a short loop into scalar instructions.

    The mask shows it that an index cannot overflow and count from the end, which also stops SIMD.
    """
    return int(factors.shape[1] & 0xFF)


@compiled
def _write_partials(work: Floats, w: float, has_b: bool) -> None:
    """∂/∂a = s ∂/∂u and ∂/∂b = s² ∂/∂u. Names say in what w·g is differentiated."""
    for k in range(POINTS):
        s, w_alpha, place = read(work, _S + k), read(work, G_ALPHA + k), _PARTIAL + k
        w_a, alpha_a = read(work, G_U + k) * s, times(w, read(work, G_U_ALPHA + k)) * s
        a_a = times(w, read(work, POWER_OVER_Z + k) * s) * (read(work, INVERSE_Z + k) * s)
        write(work, place, read(work, G + k))
        write(work, place + ROW, times(w, w_alpha))
        write(work, place + 2 * ROW, times(w, w_a))
        write(work, place + 3 * ROW, w_alpha)
        write(work, place + 4 * ROW, w_a)
        write(work, place + 5 * ROW, times(w, read(work, G_ALPHA_ALPHA + k)))
        write(work, place + 6 * ROW, alpha_a)
        write(work, place + 7 * ROW, a_a)
        if has_b:
            write(work, place + 8 * ROW, times(w, w_a) * s)
            write(work, place + 9 * ROW, w_a * s)
            write(work, place + 10 * ROW, alpha_a * s)
            write(work, place + 11 * ROW, a_a * s)
            write(work, place + 12 * ROW, a_a * s * s)


@separate
def fill_factors(jets: Floats, nodes: Nodes, anchor: float, centred: bool) -> None:
    """At the nodes' offsets, write the term sums, and the factors for the density's jet."""
    count, chain, offsets, term_sums, work, factors = nodes
    width = jets.shape[1]
    length = _row_length(factors)
    for k in range(POINTS):
        write(work, T + k, offsets[k])
        write(work, _S + k, anchor + offsets[k])
        factors[VALUE, k], factors[VALUE, IMAG + k], term_sums[k] = 1.0, 0.0, 0j
    for entry in range(GRADIENT, width):  # Kᵢ and Kᵢⱼ
        linear = jets[MEAN if centred else DRIFT, entry]
        for k in range(length):
            factors[entry, k] = linear * work[_S + k]
    for row in range(FIRST_TERM, len(jets), TERM_ROWS):
        term = read_term(jets, row)
        if term.weight == 0:
            continue
        fill_term(work, term, anchor, centred)
        for k in range(POINTS):
            term_sums[k] += times(term.weight, read(work, G + k))
        if width == 1:
            continue
        _write_partials(work, term.weight, term.quadratic != 0)
        for partial in range(_PER_TERM if term.quadratic != 0 else _WITHOUT_B):
            index = _PER_TERM * (row // TERM_ROWS) + partial
            for entry in range(GRADIENT, width):
                coefficient = chain[index, entry]
                if coefficient != 0:
                    for k in range(length):
                        factors[entry, k] += coefficient * work[_PARTIAL + partial * ROW + k]
    entry = GRADIENT + count
    for i in range(GRADIENT, entry if width > entry else 0):  # add Kᵢ Kⱼ
        for j in range(GRADIENT, i + 1):
            for k in range(length // 2):
                one = complex(factors[i, k], factors[i, IMAG + k])
                write(work, _SCRATCH + k, one * complex(factors[j, k], factors[j, IMAG + k]))
            for k in range(length):
                factors[entry, k] += work[_SCRATCH + k]
            entry += 1


@compiled
def fill_tail_factors(layout: Layout, nodes: Nodes, divisor: float) -> None:
    """After `fill_factors`, write the rest of the layout, with 1/(divisor·s) for each 1/s."""
    work, factors = nodes.work, nodes.factors
    half = _row_length(factors) // 2
    for k in range(POINTS):
        s = read(work, _S + k)
        write(work, _SCRATCH + k, reciprocal(times(divisor, s)))
        factors[layout.slope, k], factors[layout.slope, IMAG + k] = -s.real, -s.imag
    for j in range(layout.width + 1):
        source, target = j, layout.main + j
        if j == layout.width:
            source, target = target - 1, layout.shortfall
        for k in range(half):
            value = complex(factors[source, k], factors[source, IMAG + k])
            write(work, _PARTIAL + k, value * read(work, _SCRATCH + k))
        for k in range(2 * half):
            factors[target, k] = work[_PARTIAL + k]


@separate
def characteristic_jets(jets: Floats, count: int, frequencies: Floats) -> Floats:
    """Jets of φ(t) = exp(K(i t)) at ascending t > 0: all real parts, then all imaginary parts."""
    size, width = frequencies.size, jets.shape[1]
    nodes, radius = make_nodes(jets, count, width), centred_radius(jets)
    offsets, term_sums, work, factors = nodes.offsets, nodes.term_sums, nodes.work, nodes.factors
    result = np.empty((2 * size, width))
    for first in range(0, size, POINTS):
        for k in range(POINTS):
            offsets[k] = 1j * frequencies[min(first + k, size - 1)]
        centred = offsets[POINTS // 2].imag <= radius
        fill_factors(jets, nodes, 0.0, centred)
        linear = jets[MEAN if centred else DRIFT, VALUE]
        for k in range(POINTS):
            level, phase = term_sums[k].real, term_sums[k].imag + linear * offsets[k].imag
            if abs(phase) > LARGEST_ANGLE:
                phase = np.fmod(phase, 2 * math.pi)
            write(work, _SCRATCH + k, complex(level, phase))
        for k in range(POINTS):
            exponent = read(work, _SCRATCH + k)
            cos, sin = reduced_cos_sin(exponent.imag)
            write(work, _SCRATCH + k, times(reduced_exp(exponent.real), complex(cos, sin)))
        for k in range(min(POINTS, size - first)):
            value = read(work, _SCRATCH + k)
            for j in range(width):
                entry = value * complex(factors[j, k], factors[j, IMAG + k])
                result[first + k, j], result[size + first + k, j] = entry.real, entry.imag
    return result
