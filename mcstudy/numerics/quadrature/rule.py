"""The Clenshaw–Curtis rule on panels that are cut until their Chebyshev series have converged.

Its nodes include a panel's ends, so a kink or the flank of a peak cannot hide next to one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mcstudy.numerics.jit import Floats
from mcstudy.numerics.quadrature.survey import NotADensity

_POINTS = 25
NODES = -np.cos(np.linspace(0, np.pi, _POINTS))
# Each matrix acts from the right on values at the nodes.
SERIES = np.linalg.inv(chebyshev.chebvander(NODES, _POINTS - 1)).T
PRIMITIVE = chebyshev.chebint(SERIES, lbnd=-1, axis=1)
WEIGHTS = PRIMITIVE.sum(axis=1)
SLOPES = chebyshev.chebder(SERIES, axis=1) @ chebyshev.chebvander(NODES, _POINTS - 2).T
_LAST = np.ascontiguousarray(SERIES[:, -3:])
_PARTS = 4
_CUTS = np.linspace(0, 1, _PARTS + 1)
_NOISE = 1e-5  # the largest relative error that may be put down to the integrand's own
_FAINT = 1e-16  # and so may any error that is this share of the whole integral
_MOST_PANELS = 20_000


class RefinedPanels(NamedTuple):
    """In ascending order. `values` are indexed by component, panel and node."""

    low: Floats
    high: Floats
    values: Floats
    errors: Floats  # of the integrals

    @property
    def half(self) -> Floats:
        return (self.high - self.low) / 2

    @property
    def integrals(self) -> Floats:
        return self.values @ WEIGHTS * self.half


def nodes(low: Floats, high: Floats) -> Floats:
    return low[:, None] + (high - low)[:, None] * ((1 + NODES) / 2)


def refine(
    integrand: Callable[[Floats], Floats],
    edges: Floats,
    allowed: Callable[[Floats], Floats],
    narrowest: Callable[[Floats], Floats],
) -> RefinedPanels:
    """`allowed` turns the panels' integrals of |integrand| into the errors that they may have.

    No panel at y is cut below `narrowest(y)`, nor one whose error is the integrand's noise.
    """

    def evaluate(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        values = integrand(nodes(low, high))
        errors = np.abs(values @ _LAST).sum(axis=2) * ((high - low) / 2)
        return values, errors, np.abs(values) @ WEIGHTS * ((high - low) / 2)

    low, high = edges[:-1], edges[1:]
    values, errors, sizes = evaluate(low, high)
    noisy = np.zeros(errors.shape, bool)
    while (rough := ((errors > allowed(sizes)) & ~noisy).any(axis=0)).any():
        rough &= high - low > narrowest((low + high) / 2)
        if not rough.any():
            break
        if low.size > _MOST_PANELS:
            raise NotADensity("its density is too rough to integrate")
        cuts = low[rough, None] * (1 - _CUTS) + high[rough, None] * _CUTS
        starts, ends = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        new_values, new_errors, new_sizes = evaluate(starts, ends)
        # Cutting cures a kink in all parts but one, and noise in none.
        before = (errors / sizes)[:, rough, None]
        after = (new_errors / new_sizes).reshape(len(errors), -1, _PARTS)
        faint = (new_errors < _FAINT * sizes.sum(axis=1, keepdims=True)).reshape(after.shape)
        stuck = ((after > before / 16).sum(axis=2, keepdims=True) > 2) & ((after < _NOISE) | faint)
        old = ~rough
        order = np.argsort(np.concatenate([low[old], starts]), kind="stable")
        low, high = (np.concatenate([a[old], b])[order] for a, b in ((low, starts), (high, ends)))
        values, errors, sizes, noisy = (
            np.concatenate([a[:, old], b], axis=1)[:, order]
            for a, b in (
                (values, new_values),
                (errors, new_errors),
                (sizes, new_sizes),
                (noisy, stuck.reshape(new_errors.shape)),
            )
        )
    return RefinedPanels(low, high, values, errors)
