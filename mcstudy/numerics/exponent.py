"""The exponent: the one cumulant generating function that every family is a case of.

    K(s) = log E exp(sX) = mean·s + Σ w g(α, u),   u = a s + b s²,   z = 1 − u,
    g = (z^α − 1 + α u) / (α (α − 1)).

The sum is over terms, each with a weight w, a stability index α, and a linear and a quadratic
coefficient a and b. Jumps with the Lévy density δ exp(−λx) / x^(1+α) are the term
w = δ Γ(2 − α) λ^α, a = 1/λ, b = 0 (Massing 2023, section 2.2). Negative jumps have a < 0, and
b ≠ 0 makes the term the clock of a Brownian motion.

g is smooth through α = 0, 1 and 2. Where every α < 1 the same function is

    K(s) = drift·s + Σ w (z^α − 1) / (α (α − 1)),

which is the accurate form far from the origin, and the only form of a term with b ≠ 0.
Kernels take it as an array of jets, a row each: mean, drift, then w, α, a, b of every term.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mcstudy.numerics.formula import Scalar

MEAN, DRIFT, FIRST_TERM = range(3)  # rows of the array
WEIGHT, ALPHA, LINEAR, QUADRATIC = range(4)  # rows of a term, from its first
TERM_ROWS = 4


class Term(NamedTuple):
    """w, α, a and b."""

    weight: Scalar
    alpha: Scalar
    linear: Scalar
    quadratic: Scalar = 0.0

    def mean(self) -> Scalar:
        """What the term adds to the drift to give the mean, for α < 1."""
        return self.weight * self.linear / (1 - self.alpha)


class Exponent(NamedTuple):
    """K. The drift is read only where every α < 1."""

    mean: Scalar
    drift: Scalar
    terms: Sequence[Term]

    @classmethod
    def from_rows(cls, rows: Sequence[Scalar]) -> "Exponent":
        starts = range(FIRST_TERM, len(rows), TERM_ROWS)
        return cls(rows[MEAN], rows[DRIFT], [Term(*rows[i : i + TERM_ROWS]) for i in starts])

    def rows(self) -> list[Scalar]:
        return [self.mean, self.drift, *(entry for term in self.terms for entry in term)]

    def standardised(self, centre: Scalar, scale: Scalar) -> "Exponent":
        """The exponent of (X − centre) / scale."""
        rate = 1 / scale
        terms = [Term(w, alpha, a * rate, b * rate * rate) for w, alpha, a, b in self.terms]
        return Exponent((self.mean - centre) * rate, (self.drift - centre) * rate, terms)

    def cumulants(self, count: int) -> list[Scalar]:
        """The first `count` cumulants."""
        cumulants = [self.mean] + [0.0] * (count - 1)
        for weight, alpha, a, b in self.terms:
            # y = w z^(α−1)/(1−α) = ∂K/∂u obeys z y′ = (1−α) u′ y, and K′ = u′ y.
            # `before` and `current` are the derivatives k − 1 and k of y at 0.
            if count > 1 and not (isinstance(b, float) and b == 0):
                before = weight / (1 - alpha)
            else:
                before = 0.0
            current = weight * a
            for k in range(1, count):
                cumulants[k] = cumulants[k] + a * current + (2 * k) * b * before
                following = a * (k + 1 - alpha) * current + k * (k + 1 - 2 * alpha) * b * before
                before, current = current, following
        return cumulants


def moments_from_cumulants(cumulants: Sequence[Scalar]) -> list[Scalar]:
    """Raw moments 1, 2, ...: mₙ = Σ C(n−1, k) κₖ₊₁ mₙ₋₁₋ₖ."""
    moments: list[Scalar] = [1.0]
    for n in range(1, len(cumulants) + 1):
        total, binomial = 0.0, 1.0
        for k in range(n):
            total = total + binomial * cumulants[k] * moments[n - 1 - k]
            binomial *= (n - 1 - k) / (k + 1)
        moments.append(total)
    return moments[1:]


def cumulants_from_moments(moments: Sequence[Scalar]) -> list[Scalar]:
    """The inverse of `moments_from_cumulants`; exact if the moments are fractions."""
    cumulants: list[Scalar] = []
    for n, moment in enumerate(moments):
        lower = (math.comb(n, k) * cumulants[k] * moments[n - 1 - k] for k in range(n))
        cumulants.append(moment - sum(lower))
    return cumulants
