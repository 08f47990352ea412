"""What GH and NIG share, as the laws of mu + beta·W + √W·B: a base class, and a chart.

The chart is in terms of the clock W. With gamma² = alpha² − beta² and zeta = delta·gamma, log W has
at its mode w the curvature kappa = √(lam² + zeta²), and

    gamma²·w = 2·kappa·share,   delta²/w = 2·kappa·(1 − share),   lam = kappa·(2·share − 1).

Every limit is then an edge: 1/√kappa = 0 is the normal law, share = 0 the skew t, share = 1 the
variance gamma. Unlike moments, w and kappa stay finite on all of them.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import k0e

from mcstudy.laws._core.chart import (
    LOCATION,
    Chart,
    Coordinate,
    SampleSummary,
    Scaling,
    Values,
    jump_size,
    log_coordinate,
)
from mcstudy.laws.density import DensityLaw
from mcstudy.numerics.formula import Scalar, exp, sqrt
from mcstudy.numerics.jit import Complexes, Floats

_NORMAL = "alpha·delta or |lam| grows without bound (a normal limit)"
_SKEW_T = "alpha tends to |beta| (the hyperbolic skew t limit; Student's t if beta is 0)"
_GAMMA = "delta tends to 0 (the variance gamma limit)"
_TURNS = (0.1, 0.75)
_SLOPE = 0.01  # of the share at its ends, so that a search can reach them
# E|X − mu|/sd of the symmetric NIG law with zeta = 1/spread².
_SPREADS = np.geomspace(1e3, 0.4, 60)
_MEAN_DEVIATIONS = 2 / math.pi * k0e(_SPREADS**-2) / _SPREADS
_APART = 1 + 4e-15  # keeps alpha above |beta| in floating point


def _check_tails(family: str, alpha: float, beta: float) -> None:
    if not abs(beta) < alpha:
        raise ValueError(f"{family}: |beta| must be less than alpha = {alpha!r}, not {abs(beta)!r}")


def _clock(lam: Scalar, zeta: Scalar) -> tuple[Scalar, Scalar]:
    """kappa, and kappa + lam = gamma²·w, which must not cancel at a negative lam."""
    kappa, size = sqrt(lam * lam + zeta * zeta), sqrt(lam * lam + 1e-100)
    return kappa, zeta * zeta / (kappa + size) + (size + lam)


def _drift(beta: Scalar, w: Scalar, kappa: Scalar) -> Scalar:
    """From mu to the bulk. It fades at a small kappa, where the density may have a cusp at mu."""
    square = 9 / (kappa * kappa)
    return beta * w / (1 + square * square * square * square)


def _shares(turn: Scalar) -> tuple[Scalar, Scalar]:
    """share and 1 − share. Near the ends, gamma and delta are about linear in `turn`."""
    low, high = turn * (turn + _SLOPE), (1 - turn) * (1 - turn + _SLOPE)
    return low / (low + high), high / (low + high)


def _turn(root: float) -> float:
    """The inverse of `_shares`, from √(share/(1 − share))."""
    odds = min(root, 1 / root) ** 2
    linear = _SLOPE + odds * (2 + _SLOPE)
    constant = odds * (1 + _SLOPE)
    turn = 2 * constant / (linear + math.sqrt(linear * linear + 4 * (1 - odds) * constant))
    return turn if root < 1 else 1 - turn


def _matching_nig(sample: SampleSummary) -> Values:
    """By moments near the normal law, and else by E|X − median|/sd, which outliers move less."""
    x, median = sample.ordered, sample.quantiles[2]
    mean, sd = sample.scaling
    if sample.kurtosis < 1:  # it is 3·(1 + 4·lean²)·spread², and the skewness 3·lean·spread
        least = max(abs(sample.skewness) / 2.999, 1e-3)
        spread = math.sqrt(max(sample.kurtosis / 3 - (sample.skewness / 1.5) ** 2, least**2))
        lean = sample.skewness / (3 * spread)
    else:
        spread = float(np.interp(np.abs(x - median).mean() / sd, _MEAN_DEVIATIONS, _SPREADS))
        lean = math.tanh((mean - median) / sd * (2 / spread + spread) * 0.8)
        lean = min(max(lean, -0.9), 0.9)
    rest = 1 - lean * lean
    alpha, delta = 1 / (spread * sd * rest), sd * math.sqrt(rest) / spread
    mu = mean - sd * lean / spread
    return {"lam": -0.5, "alpha": alpha, "beta": alpha * lean, "delta": delta, "mu": mu}


class HyperbolicChart(Chart):
    """The share, log(1 + 1/√kappa), X's correlation with W, the log scale, and the bulk's place.

    With lam or delta fixed, zeta takes kappa's place. With alpha fixed, beta/alpha and log delta
    are the coordinates. `lam` is given for a family that has no such parameter.
    """

    def __init__(self, lam: float | None = None) -> None:
        self._own = {} if lam is None else {"lam": lam}

    def _polar(self, fixed: Collection[str]) -> bool:
        return not (self._own or {"lam", "alpha", "delta"} & set(fixed))

    def coordinates(self, fixed: Collection[str]) -> dict[str, Coordinate]:
        side = "beta/alpha tends to {} (a one-sided limit, with no normal part)".format
        shared = {
            "beta": Coordinate(-1 + 1e-6, 1 - 1e-6, side("−1"), side("1"), kind="share"),
            "delta": log_coordinate("the scale"),
            "mu": LOCATION,
        }
        if self._polar(fixed):
            spread = Coordinate(1e-4, 5, _NORMAL, "lam and alpha·delta tend to 0", kind="jump")
            return {
                **shared,
                "alpha": spread,
                "lam": Coordinate(1e-22, 1 - 1e-15, _SKEW_T, _GAMMA, 1 - 1e-5),
            }
        limit = "Cauchy" if self._own else "skew t (if lam < 0) or variance gamma"
        heavy = f"delta·√(alpha² − beta²) tends to 0 (the {limit} limit)"
        normal = "alpha·delta grows without bound (a normal limit)"
        return {
            **shared,
            "alpha": Coordinate(1e-4, 15, normal, heavy, math.log(101), kind="jump"),
            "lam": Coordinate(-1e3, 1e3, "lam tends to −∞", "lam tends to +∞", 100),
        }

    def parameters(self, point: Values, fixed: Values, scaling: Scaling) -> Values:
        params = {**self._own, **point, **fixed}
        scale = scaling.scale * exp(point["delta"]) if "delta" in point else None
        if "alpha" in fixed:
            alpha = fixed["alpha"]
            beta = params["beta"] = fixed["beta"] if "beta" in fixed else alpha * point["beta"]
            square, params["delta"] = (alpha - beta) * (alpha + beta), fixed.get("delta", scale)
            kappa, rising = _clock(params["lam"], params["delta"] * sqrt(square))
            w = rising / square
        else:
            spread = jump_size(point["alpha"])
            if self._polar(fixed):
                kappa, (share, other) = 1 / (spread * spread), _shares(point["lam"])
                params["lam"] = kappa * (share - other)
                rising, falling = 2 * kappa * share, 2 * kappa * other
            else:
                zeta = 1 / (spread * spread)
                kappa, rising = _clock(params["lam"], zeta)
                falling = zeta * zeta / rising
            lean = point.get("beta", 0.0)
            rest = (1 - lean) * (1 + lean)
            if scale is None:
                w = fixed["delta"] * fixed["delta"] / falling
            else:
                w = scale * scale * rest
                params["delta"] = sqrt(falling * w)
            if "beta" in point:
                params["beta"] = lean * sqrt(kappa / (w * rest))
            beta = params["beta"]
            alpha = params["alpha"] = sqrt(_APART * beta * beta + rising / w)
            # Near |beta|, alpha's rounding moves w and so the bulk: mu must follow, or it is noise.
            w = w * (1 - ((alpha - beta) * (alpha + beta) * w - rising) / (2 * kappa))
        if "mu" in point:
            params["mu"] = scaling.centre + scaling.scale * point["mu"] - _drift(beta, w, kappa)
        return {name: value for name, value in params.items() if name not in self._own}

    def point(self, params: Values, fixed: Collection[str], scaling: Scaling) -> Values:
        lam, alpha, beta, delta = (
            {**self._own, **params}[name] for name in ("lam", "alpha", "beta", "delta")
        )
        square = (alpha - beta) * (alpha + beta)
        zeta = delta * math.sqrt(square)
        kappa, rising = _clock(lam, zeta)
        w, polar = rising / square, self._polar(fixed)
        point = {
            "lam": lam,
            "mu": (params["mu"] + _drift(beta, w, kappa) - scaling.centre) / scaling.scale,
        }
        if "alpha" in fixed:
            return {**point, "beta": beta / alpha, "delta": math.log(delta / scaling.scale)}
        skew = 0.0 if "beta" in fixed else beta * w / math.sqrt(kappa)
        scale = math.sqrt(w + skew * skew)
        return {
            **point,
            "lam": _turn(rising / zeta) if polar else lam,
            "alpha": math.log1p((kappa if polar else zeta) ** -0.5),
            "beta": skew / scale,
            "delta": math.log(scale / scaling.scale),
        }

    def guesses(self, sample: SampleSummary, given: Values) -> list[Values]:
        if "alpha" in given and "beta" in given:
            _check_tails("NIG" if self._own else "GH", given["alpha"], given["beta"])
        nig = _matching_nig(sample)
        if self._own and not given:
            return [{name: value for name, value in nig.items() if name != "lam"}]
        # What is given takes the place of its coordinate, and the others keep their meaning.
        point = self.point(nig, given, sample.scaling)
        points = [{name: value for name, value in point.items() if name not in self._own}]
        if self._polar(given):
            points += [{**point, "lam": turn} for turn in _TURNS]
        return [self.guess(point, given, sample.scaling) for point in points]


class HyperbolicLaw(DensityLaw):
    """No dataclass itself, so that each family orders its own fields."""

    alpha: float
    beta: float
    delta: float
    mu: float

    _broadcasts: ClassVar = True

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_tails(type(self).__name__, self.alpha, self.beta)

    @property
    def _gamma(self) -> float:
        return math.sqrt(self.alpha - self.beta) * math.sqrt(self.alpha + self.beta)

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _nig_exponent(self, t: Floats) -> tuple[Complexes, Complexes]:
        """i·t·mu + delta·(gamma − root), and root = √(alpha² − (beta + it)²)."""
        root = np.sqrt(self.alpha - self.beta - 1j * t) * np.sqrt(self.alpha + self.beta + 1j * t)
        # The difference is taken in the squares, where it does not cancel.
        return t * (1j * self.mu - self.delta * (t - 2j * self.beta) / (self._gamma + root)), root

    def _affine(self, a: float, b: float) -> Self:
        changes: dict[str, Any] = {
            "alpha": self.alpha / abs(a),
            "beta": self.beta / a,
            "delta": self.delta * abs(a),
            "mu": a * self.mu + b,
        }
        return replace(self, **changes)
