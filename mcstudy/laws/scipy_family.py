"""SciPy's continuous distributions as families, under SciPy's names for their parameters.

The density is SciPy's, and so are the probabilities and quantiles of the bulk where it has formulas
for them. The tails and moments come from the table: SciPy's may underflow, be taken as 1 − cdf, or
be finite where the integral diverges.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from mcstudy.laws._core.model import POSITIVE, REAL, Interval
from mcstudy.laws.density import DensityLaw
from mcstudy.laws.user_family import family
from mcstudy.numerics.jit import Floats

_LEVELS = np.array([0.25, 0.5, 0.75])
_PROBES = 200  # order statistics on which starting values are compared
_STARTS = 3
_FORMULAS = ("_cdf", "_sf", "_ppf", "_isf")
_BULK = 7.0  # log odds within which 1 − cdf keeps thirteen digits


@dataclass(frozen=True, kw_only=True)
class _ScipyLaw(DensityLaw):
    _dist: ClassVar[Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in _whole(self._dist):
            if not self.params[name].is_integer():
                raise ValueError(f"{self}: {name} must be a whole number, so a fit must fix it")
        if math.isnan(self.support()[0]):
            raise ValueError(f"SciPy does not allow the parameters of {self} together")

    @classmethod
    def _logpdf(cls, x: Floats, /, **params: Floats | float) -> Floats:
        return _log_density(cls._dist, x, params)

    @classmethod
    def _supports(cls, rows: Floats) -> Floats:
        if not cls._broadcasts:
            return super()._supports(rows)
        with np.errstate(all="ignore"):
            return np.column_stack(cls._dist.support(*rows.T))

    def _support_is_unknown(self) -> bool:
        return False

    def support(self) -> tuple[float, float]:
        return self._ends

    @cached_property
    def _ends(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            low, high = self._dist.support(**self.params)
        return float(low), float(high)

    @property
    def _has_formulas(self) -> bool:
        """With fewer than all four, SciPy's are usually quadrature and root finding."""
        own, generic = type(self._dist), stats.rv_continuous
        return all(getattr(own, name) is not getattr(generic, name) for name in _FORMULAS)

    def _log_odds_inside(self, x: Floats) -> Floats:
        odds = np.full(x.size, np.nan)
        if self._has_formulas:
            with np.errstate(all="ignore"):
                odds = logit(self._dist.cdf(x, **self.params))
        if (tail := ~(np.abs(odds) < _BULK)).any():
            odds[tail] = super()._log_odds_inside(x[tail])
        return odds

    def _quantiles_inside(self, odds: Floats) -> Floats:
        x = np.full(odds.size, np.nan)
        if self._has_formulas:
            bulk = np.abs(odds) < _BULK
            x[bulk] = self._dist.ppf(expit(odds[bulk]), **self.params)
        if (tail := ~np.isfinite(x)).any():
            x[tail] = super()._quantiles_inside(odds[tail])
        return x

    def _affine(self, a: float, b: float) -> Self | None:
        loc, scale = self.params["loc"], self.params["scale"]
        moved: dict[str, Any] = {"loc": a * loc + b, "scale": a * scale}
        return replace(self, **moved) if a > 0 else None

    def _validate(self) -> None:
        if not _is_scipys(self._dist):
            _ = self._table


def _log_density(dist: Any, x: Floats, params: Mapping[str, Any]) -> Floats:
    """−inf where SciPy gives NaN: far out, and for shapes that it does not allow together."""
    with np.errstate(all="ignore"):
        return np.asarray(np.fmax(dist.logpdf(x, **params), -np.inf))


@cache
def _whole(dist: Any) -> list[str]:
    return [shape.name for shape in getattr(dist, "_shape_info", list)() if shape.integrality]


def _shapes(dist: Any) -> dict[str, Interval]:
    names = (dist.shapes or "").replace(",", " ").split()
    if not hasattr(dist, "_shape_info"):
        return {name: _allowed(dist, k, len(names)) for k, name in enumerate(names)}
    ranges = {}
    for shape in dist._shape_info():
        low, high = map(float, getattr(shape, "endpoints", shape.domain))
        closed = np.isfinite([low, high]) & shape.inclusive
        ranges[shape.name] = Interval(low, high, *closed.tolist())
    return ranges


def _allowed(dist: Any, k: int, count: int) -> Interval:
    """A user's subclass states no ranges. SciPy's default is that a shape is positive."""
    shapes = np.where(np.arange(count) == k, -0.5, 1.0)
    return REAL if np.all(dist._argcheck(*shapes)) else POSITIVE


def _trials(domain: Interval) -> list[float]:
    low, high = domain[:2]
    if math.isfinite(low) and math.isfinite(high):
        return [low + (high - low) * share for share in (0.5, 0.15, 0.85)]
    if math.isfinite(low):
        return [low + distance for distance in (1.5, 0.6, 4.0, 15.0)]
    if math.isfinite(high):
        return [high - distance for distance in (1.5, 0.6, 4.0, 15.0)]
    return [0.1, -0.3, 1.0, -1.5, 3.0]


def _placements(law: DensityLaw, x: Floats) -> list[tuple[float, float]]:
    """Some (loc, scale) that match a standard law's quartiles, with the sample on its support."""
    (low, high), (first, middle, last) = law.support(), law._bulk().quartiles
    lower, median, upper = np.quantile(x, _LEVELS)
    scale = (upper - lower or np.ptp(x)) / (last - first)
    margin = 1 + 2 / x.size
    scale = max(scale, margin * (median - x[0]) / (middle - low))
    scale = max(scale, margin * (x[-1] - median) / (high - middle))
    found = [(median - scale * middle, scale)]
    if math.isfinite(low) and x[0] > 0 and middle > 0:  # as most users will fix it
        found.append((0.0, max(median / middle, margin * x[-1] / high)))
        found.append((0.0, 1.0))
    return found


def _guess(dist: Any, x: Floats) -> list[dict[str, float]]:
    """The likeliest of a grid of shapes, each placed on the sample; searched a shape at a time."""
    made, x = from_scipy(dist), np.sort(x)
    probes = x[np.linspace(0, x.size - 1, min(x.size, _PROBES)).round().astype(int)]
    trials = {name: _trials(domain) for name, domain in list(made.domains.items())[:-2]}
    trials |= {name: [2.0, 1.0, 4.0, 15.0] for name in _whole(dist)}
    tried: dict[tuple[float, ...], float] = {}

    @cache
    def likelihood(shapes: tuple[float, ...]) -> float:
        best = -math.inf
        if (law := _standard(dist, shapes)) is not None:
            for place in _placements(law, x):
                params = dict(zip(made.domains, (*shapes, *place), strict=True))
                total = float(_log_density(dist, probes, params).sum())
                if math.isfinite(total):
                    tried[tuple(params.values())], best = total, max(best, total)
        return best

    shapes = tuple(values[0] for values in trials.values())
    likelihood(shapes)
    for k, values in 2 * list(enumerate(trials.values())):
        shapes = max(((*shapes[:k], value, *shapes[k + 1 :]) for value in values), key=likelihood)
    if not tried:
        raise ValueError(f"no {dist.name} that was tried has the whole sample on its support")
    rows = sorted(tried, key=tried.__getitem__, reverse=True)
    # One start at loc = 0 is kept, as the others may leave the support if loc is fixed there.
    at_zero = [row for row in rows if row[-2] == 0][:1]
    return [
        dict(zip(made.domains, map(float, row), strict=True))
        for row in dict.fromkeys([*rows[: _STARTS - 1], *at_zero])
    ]


@cache
def _standard(dist: Any, shapes: tuple[float, ...]) -> Any:
    """The law with these shapes at loc 0 and scale 1, or None if there is none."""
    made = from_scipy(dist)
    try:
        with warnings.catch_warnings(action="ignore"):
            law = made(**dict(zip(made.domains, (*shapes, 0, 1), strict=True)))
            law._bulk()
    except ValueError:
        return None
    return law


def _is_scipys(dist: Any) -> bool:
    """Whether it is one that SciPy names, or the copy of one that a frozen law holds."""
    named: Any = getattr(stats, str(dist.name), None)
    return type(named) is type(dist) and (named.a, named.b) == (dist.a, dist.b)


@cache
def _named(name: str) -> type[Any]:
    return _family(getattr(stats, name), (_named, (name,)))


@cache
def _unnamed(dist: Any) -> type[Any]:
    return _family(dist, (_unnamed, (dist,)))


def _family(dist: Any, definition: Any) -> type[Any]:
    name = str(dist.name) if str(dist.name).isidentifier() else type(dist).__name__
    domains = {**_shapes(dist), "loc": REAL, "scale": POSITIVE}
    # A user's own `_pdf` may take only one value of each shape.
    members = {"_dist": dist, "_broadcasts": _is_scipys(dist)}
    return family(name, _ScipyLaw, domains, partial(_guess, dist), definition, **members)


def from_scipy(dist: Any) -> type[Any]:
    """The family of a continuous SciPy distribution, with its shapes, `loc` and `scale`.

    Examples
    --------
    >>> from scipy import stats
    >>> from mcstudy.laws.scipy_family import from_scipy
    >>> Weibull = from_scipy(stats.weibull_min)
    >>> round(float(Weibull(c=2, loc=0, scale=3).sf(3)), 9)
    0.367879441
    """
    inner = getattr(dist, "dist", None)
    if isinstance(dist, stats.rv_discrete) or isinstance(inner, stats.rv_discrete):
        raise TypeError(f"{(inner or dist).name} is discrete, and a family needs a density")
    if isinstance(inner, stats.rv_continuous):
        raise TypeError(
            f"this {inner.name} is frozen: it is one law, not a family. Give "
            f"scipy.stats.{inner.name} itself, and any known parameters in `fixed`"
        )
    if not isinstance(dist, stats.rv_continuous):
        raise TypeError(
            "from_scipy takes a continuous distribution such as scipy.stats.gamma, "
            f"not {dist!r}; for any other density use from_logpdf"
        )
    if dist.name == "vonmises" and math.isinf(dist.b):
        raise TypeError("vonmises is periodic, so is no law on the line: use vonmises_line")
    return _named(dist.name) if _is_scipys(dist) else _unnamed(dist)
