"""Starting points for a stable law with a small alpha, whose density is a spike at its drift.

Beside the spike the likelihood has a peak at every cluster of values, so a search must start on it.
"""

import math

import numpy as np

from mcstudy.laws._core.chart import SampleSummary
from mcstudy.numerics.mode import densest

_SPIKED = 0.5  # below this alpha, the peak is far narrower than the quartiles


def spike_points(sample: SampleSummary, lowest_alpha: float) -> list[dict[str, float]]:
    """Points in the stable law's chart; none if the sample has no spike."""
    distinct = np.unique(sample.ordered)
    mode = float(np.median(densest(distinct, 3)))
    point = _about(mode, sample, lowest_alpha)
    if point["alpha"] >= _SPIKED:
        return []
    side = math.copysign(1, point["beta"])
    edge, inner = distinct[:: int(side)][:2]
    if abs(mode - edge) < abs(sample.scaling.centre - mode):  # no tail: the support may end there
        gap = max(abs(mode - edge), abs(inner - edge))
        return [_about(edge - side * gap / 2, sample, lowest_alpha), point]
    others = (float(np.median(densest(distinct, size))) for size in (8, 24))
    return [point, *(_about(other, sample, lowest_alpha) for other in others)]


def _about(drift: float, sample: SampleSummary, lowest_alpha: float) -> dict[str, float]:
    """From the signs and log sizes of X − drift, which is strictly stable.

    With mean sign θ = arctan(β·tan(πα/2))/(πα/2), the log size has the variance
    π²/6·(1/α² + (1 − 3θ²)/2) and the mean γ·(1/α − 1) + log σ − log(cos(θπα/2))/α.
    """
    distances = (sample.ordered[sample.ordered != drift] - drift) / sample.scaling.scale
    theta, logs = np.sign(distances).mean(), np.log(np.abs(distances))
    inverse_square = 6 / math.pi**2 * logs.var() - (1 - 3 * theta**2) / 2
    alpha = max(max(inverse_square, 1.2) ** -0.5, lowest_alpha)
    angle = math.pi / 2 * alpha
    log_sigma = logs.mean() - np.euler_gamma * (1 / alpha - 1)
    return {
        "alpha": alpha,
        "beta": math.tan(theta * angle) / math.tan(angle),
        "sigma": log_sigma + math.log(math.cos(theta * angle)) / alpha,
        "mu": (drift - sample.scaling.centre) / sample.scaling.scale,
    }
