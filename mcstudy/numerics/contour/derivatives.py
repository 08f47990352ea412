"""The factors that turn the integral of exp(K(s) − s x) into its derivatives and its tail.

Differentiating under the integral sign, in parameters θᵢ and θⱼ and in x, gives the factors

    1 for f,   Kᵢ for ∂f/∂θᵢ,   Kᵢⱼ + Kᵢ Kⱼ for ∂²f/∂θᵢ∂θⱼ,   −s for f′,

and the same over s for a tail. Kᵢ and Kᵢⱼ follow by the chain rule, from the partial derivatives of
each term w·g in its own w, α, a, b (see `cgf`) and the jets of those four in θ.

All is done for POINTS nodes at once, so that the loops compile to SIMD: a row holds the real
parts, and from IMAG on the imaginary parts.
"""

from typing import NamedTuple

import numpy as np

from mcstudy.numerics.cgf import centred_radius, complex_exp, read_term, reciprocal, term_partials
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
from mcstudy.numerics.exponentials import POINTS
from mcstudy.numerics.jets import GRADIENT, VALUE
from mcstudy.numerics.jit import Complexes, Floats, compiled, vectorised

IMAG = POINTS
# The partial derivatives of one term, by what they are taken in, in the order in which
# `fill_factors` writes them. Those in b come last, so that they can be skipped.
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
_S, _SCRATCH = -2, -1  # two more rows after the terms' partials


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
    partials: Floats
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
    partials = np.zeros((len(chain) + 2, 2 * POINTS))
    return Nodes(count, chain, offsets, term_sums, partials, np.empty((factors, 2 * POINTS)))


@vectorised
def _apply_chain_rule(
    jets: Floats, chain: Floats, count: int, centred: bool, partials: Floats, factors: Floats
) -> None:
    width = jets.shape[1]
    for k in range(POINTS):
        factors[VALUE, k], factors[VALUE, IMAG + k] = 1.0, 0.0
    for entry in range(GRADIENT, width):  # Kᵢ and Kᵢⱼ
        linear = jets[MEAN if centred else DRIFT, entry]
        for k in range(2 * POINTS):
            factors[entry, k] = linear * partials[_S, k]
        for index in range(len(chain)):
            coefficient = chain[index, entry]
            if coefficient != 0:
                for k in range(2 * POINTS):
                    factors[entry, k] += coefficient * partials[index, k]
    if width > GRADIENT + count:  # add Kᵢ Kⱼ
        entry = GRADIENT + count
        for i in range(GRADIENT, GRADIENT + count):
            for j in range(GRADIENT, i + 1):
                for k in range(POINTS):
                    a, b = factors[i, k], factors[i, IMAG + k]
                    c, d = factors[j, k], factors[j, IMAG + k]
                    partials[_SCRATCH, k] = a * c - b * d
                    partials[_SCRATCH, IMAG + k] = a * d + b * c
                for k in range(2 * POINTS):
                    factors[entry, k] += partials[_SCRATCH, k]
                entry += 1


@compiled
def fill_factors(jets: Floats, nodes: Nodes, anchor: float, centred: bool) -> None:
    """At the nodes' offsets, write the term sums, and the factors for the density's jet."""
    partials = nodes.partials
    for k in range(POINTS):
        t = nodes.offsets[k]
        s, nodes.term_sums[k] = anchor + t, 0j
        partials[_S, k], partials[_S, IMAG + k] = s.real, s.imag
        for row in range(FIRST_TERM, len(jets), TERM_ROWS):
            term = read_term(jets, row)
            w = term.weight
            if w == 0:
                continue
            at = term_partials(term, anchor, t, centred)
            nodes.term_sums[k] += w * at.g
            if jets.shape[1] == 1:
                continue
            # ∂/∂a = s ∂/∂u and ∂/∂b = s² ∂/∂u. Names say in what w·g is differentiated.
            w_a, alpha_a = at.g_u * s, w * at.g_u_alpha * s
            a_a = w * (at.power_over_z * s) * (at.inverse_z * s)
            w_alpha, alpha_alpha = at.g_alpha, w * at.g_alpha_alpha
            index = _PER_TERM * (row // TERM_ROWS)
            for value in (at.g, w * w_alpha, w * w_a, w_alpha, w_a, alpha_alpha, alpha_a, a_a):
                partials[index, k], partials[index, IMAG + k] = value.real, value.imag
                index += 1
            if term.quadratic != 0:
                for value in (w * w_a * s, w_a * s, alpha_a * s, a_a * s, a_a * s * s):
                    partials[index, k], partials[index, IMAG + k] = value.real, value.imag
                    index += 1
    _apply_chain_rule(jets, nodes.chain, nodes.parameters, centred, partials, nodes.factors)


@compiled
def fill_tail_factors(layout: Layout, nodes: Nodes, divisor: float) -> None:
    """After `fill_factors`, write the rest of the layout, with 1/(divisor·s) for each 1/s."""
    partials, factors = nodes.partials, nodes.factors
    for k in range(POINTS):
        s = complex(partials[_S, k], partials[_S, IMAG + k])
        inverse = reciprocal(divisor * s)
        partials[_SCRATCH, k], partials[_SCRATCH, IMAG + k] = inverse.real, inverse.imag
        factors[layout.slope, k], factors[layout.slope, IMAG + k] = -s.real, -s.imag
    for j in range(layout.width + 1):
        source, target = j, layout.main + j
        if j == layout.width:
            source, target = target - 1, layout.shortfall
        for k in range(POINTS):
            a, b = factors[source, k], factors[source, IMAG + k]
            c, d = partials[_SCRATCH, k], partials[_SCRATCH, IMAG + k]
            factors[target, k], factors[target, IMAG + k] = a * c - b * d, a * d + b * c


@compiled
def characteristic_jets(jets: Floats, count: int, frequencies: Floats) -> Floats:
    """Jets of φ(t) = exp(K(i t)) at ascending t > 0: all real parts, then all imaginary parts."""
    size, width = frequencies.size, jets.shape[1]
    nodes, radius = make_nodes(jets, count, width), centred_radius(jets)
    offsets, term_sums, factors = nodes.offsets, nodes.term_sums, nodes.factors
    result = np.empty((2 * size, width))
    for first in range(0, size, POINTS):
        for k in range(POINTS):
            offsets[k] = 1j * frequencies[min(first + k, size - 1)]
        centred = offsets[POINTS // 2].imag <= radius
        fill_factors(jets, nodes, 0.0, centred)
        for k in range(min(POINTS, size - first)):
            value = complex_exp(term_sums[k] + jets[MEAN if centred else DRIFT, VALUE] * offsets[k])
            for j in range(width):
                entry = value * complex(factors[j, k], factors[j, IMAG + k])
                result[first + k, j], result[size + first + k, j] = entry.real, entry.imag
    return result
