"""The direction and length of the next segment of a path of descent."""

import math

from mcstudy.numerics.contour.saddle import Landscape, terrain
from mcstudy.numerics.jit import compiled

_ELLIPSE = 1.55  # singularities stay outside this Bernstein ellipse: an error of 1e-14


@compiled
def _clearance(land: Landscape, anchor: float, t: complex, direction: complex) -> float:
    length = math.inf
    for point in land.singular:
        if math.isfinite(point):
            gap = (point - anchor) - t
            ahead = gap.real * direction.real + gap.imag * direction.imag
            length = min(length, 2 * (_ELLIPSE * abs(gap) - ahead) / (_ELLIPSE**2 - 1))
    return length


@compiled
def downhill(slope: complex) -> complex:
    # Never toward the real axis; upward always descends where K′ maps the half-plane to itself.
    direction = complex(-slope.real, max(slope.imag, 0.0))
    size = abs(direction)
    return complex(direction.real / size, direction.imag / size) if size > 0 else 1j


@compiled
def _stride(slope: float, bend: float, budget: float) -> float:
    """The root L of slope·L + (bend·L)²/2 = budget."""
    return 2 * budget / (slope + math.hypot(slope, math.sqrt(2 * budget) * bend))


@compiled
def next_segment(
    land: Landscape,
    anchor: float,
    t: complex,
    direction: complex,
    here: tuple[complex, float, complex, float],
    ends: tuple[float, float],
    budgets: tuple[float, float],
) -> tuple[complex, tuple[complex, float, complex, float]]:
    """A step that suits the smallest and largest x, and the terrain where it ends."""
    length, there = -1.0, here
    for _ in range(60):
        if length < 0:
            length = _clearance(land, anchor, t, direction)
            for k in range(2):
                length = min(length, _stride(abs(here[1] - ends[k] + here[2]), here[3], budgets[k]))
        there = terrain(land, anchor, t + length * direction)
        shorter = length
        for k in range(2):
            before = (here[1] - ends[k] + here[2]) * direction * length
            after = (there[1] - ends[k] + there[2]) * direction * length
            variation = (abs(before) + abs(after)) / 2
            if not variation < 1.15 * budgets[k]:
                shorter = min(shorter, length * max(0.2, budgets[k] / variation))
            elif after.real > 2 and direction != 1j:  # past a saddle: stop at it, or turn up
                share = before.real / (before.real - after.real)
                shorter = min(shorter, share * length if -before.real * share > 1 else -1.0)
        if shorter == length:
            break
        length = shorter
        if length < 0:
            direction = 1j
    return length * direction, there
