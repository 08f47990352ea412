"""The law of factor·X + shift, where X's own family does not hold it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, make_dataclass
from functools import cache, cached_property
from operator import methodcaller
from typing import Any, ClassVar, NoReturn

import numpy as np

from mcstudy._validation import check
from mcstudy.laws._core.chart import Chart
from mcstudy.laws._core.distribution import Distribution
from mcstudy.laws._core.drawing import Samplers
from mcstudy.laws._core.model import REAL
from mcstudy.laws._core.routes import Routes
from mcstudy.numerics.jit import Complexes, Floats


class _NoChart(Chart):
    def __init__(self, name: str) -> None:
        self._name = name

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise ValueError(
            f"a scaled or shifted {self._name} is no family to fit: "
            f"undo the map on the data and fit {self._name}, or name another family"
        )

    coordinates = parameters = point = guesses = _refuse  # type: ignore[assignment]


class _Mapped:
    """The `Evaluator` of aX + b."""

    def __init__(self, law: Distribution, a: float, b: float) -> None:
        self._law, self._a, self._b, self._sign = law, a, b, math.copysign(1, a)
        self.lowest, self.highest = sorted(a * end + b for end in law.support())

    def back(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (x - self._b) / self._a

    def log_density(self, x: Floats) -> Floats:
        return self._law.logpdf(self.back(x)) - math.log(abs(self._a))

    def log_density_at_lowest(self) -> float:
        end = self._law.support()[self._a < 0]
        return float(self._law.logpdf(end)) - math.log(abs(self._a))

    def log_odds(self, x: Floats) -> Floats:
        return self._sign * self._law._log_odds(self.back(x))

    def quantiles(self, odds: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return self._a * self._law._quantiles(self._sign * odds) + self._b

    def score(self, x: Floats) -> Floats:
        """The slope of the log density is a five-point difference, on the local scale."""
        law, z = self._law, self.back(x)
        (low, high), (lower, middle, upper) = law.support(), law.ppf([0.25, 0.5, 0.75])
        room = np.minimum(np.minimum(z - low, high - z), upper - lower + np.abs(z - middle))
        values = law.logpdf(z + 1e-3 * room * np.array([[-2], [-1], [1], [2]]))
        slope = np.array([1, -8, 8, -1]) @ values / (12e-3 * room)
        return np.column_stack([law.score(z), -(1 + z * slope) / self._a, -slope / self._a])


@dataclass(frozen=True, kw_only=True)
class Affine(Distribution):
    """The law of factor·X + shift, as made by `factor * law + shift`.

    Its `params` are those of `law`, and then `factor` and `shift`. These two are known constants:
    the Fisher information is that of `law`, with rows of zeros for them, and their bound is 0.

    Examples
    --------
    >>> from mcstudy.laws import TSS
    >>> 1 - TSS(alpha=0.5, delta=1, lam=2)
    AffineTSS(alpha=0.5, delta=1.0, lam=2.0, factor=-1.0, shift=1.0)
    """

    _family: ClassVar[Any]
    _has_exponent: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._map[0] == 0:
            raise ValueError("a law times 0 is a constant, which has no density")

    @cached_property
    def law(self) -> Any:
        """The law of X."""
        return self._family(**{name: getattr(self, name) for name in self._family.domains})

    @property
    def _map(self) -> tuple[float, float]:
        *_, a, b = self.params.values()
        return a, b

    def __reduce__(self) -> tuple[Any, ...]:
        return methodcaller("_wrapped", *self._map), (self.law,)

    def _validate(self) -> None:
        self.law._validate()

    def _affine(self, a: float, b: float) -> Any:
        factor, shift = self._map
        return self.law._mapped(a * factor, a * shift + b)

    @cached_property
    def _inversion(self) -> _Mapped:
        return _Mapped(self.law, *self._map)

    def _routes(self, function: str) -> Routes:
        return {}

    def _by_route(self, function: str, method: str, options: Any) -> Callable[[Floats], Floats]:
        a = self._map[0]
        name = {"cdf": "sf", "sf": "cdf"}.get(function, function) if a < 0 else function

        def evaluate(x: Floats) -> Floats:
            values = getattr(self.law, name)(self._inversion.back(x), method, **options)
            if function == "logpdf":
                return values - math.log(abs(a))
            return values / abs(a) if function == "pdf" else values

        return evaluate

    def cumulant(self, k: int) -> float:
        k, (a, b) = check.whole("the order", k, 1), self._map
        return float(a**k * self.law.cumulant(k) + (b if k == 1 else 0.0))

    def moment(self, order: int) -> float:
        if math.isfinite(own := self.law.moment(order)):
            return super().moment(order)
        return math.copysign(1, self._map[0]) ** order * own

    def entropy(self) -> float:
        return self.law.entropy() + math.log(abs(self._map[0]))

    def _cf(self, t: Floats) -> Complexes:
        a, b = self._map
        return np.exp(1j * b * t) * self.law.cf(a * t)

    def _tail_means(self, shares: Floats) -> Floats:
        a, b = self._map
        if a > 0:
            return a * self.law.expected_shortfall(shares) + b
        if not self.law.mean() < math.inf:
            with np.errstate(all="ignore"):  # is it the upper tail that has no mean?
                far = self.law.isf([1e-30, 1e-60])
                if not far[1] < far[0] * 0.999e30:
                    return np.full(shares.shape, -np.inf)
        means = [self.law.expect(lb=x, conditional=True) for x in self.law.isf(shares)]
        return a * np.array(means) + b

    @cached_property
    def _information_root(self) -> Floats:
        return np.pad(self.law._information_root, ((0, 0), (0, 2)))

    def _bound_root(self, n: float, fixed: Any) -> Floats:
        return super()._bound_root(n, {*fixed, *list(self.domains)[-2:]})

    def _samplers(self) -> Samplers:
        """Those of X; `_draw` maps what they give."""
        return self.law._samplers()

    def _draw(self, size: Any, rng: Any, method: str, options: Any) -> Any:
        a, b = self._map
        return a * self.law.rvs(size, rng, method, **options) + b

    def _at_time(self, t: float) -> Any:
        a, b = self._map
        return self.law.at_time(t)._mapped(a, t * b)


@cache
def affine_family(family: Any, interface: type) -> Any:
    """A class for each family, so that its name and `params` identify a study's scenario."""
    names = ["factor", "shift"]
    while set(names) & set(family.domains):
        names = [f"outer_{name}" for name in names]
    domains = {**family.domains, **dict.fromkeys(names, REAL)}
    members = {"domains": domains, "_family": family, "_chart": _NoChart(family.__name__)}
    if "_definition" in vars(family):
        members["_definition"] = vars(family)["_definition"]
    elif not family.__module__.startswith(__name__.rpartition(".")[0]):
        members["_definition"] = family
    made = make_dataclass(
        f"Affine{family.__name__}",
        [(name, float) for name in domains],
        bases=(Affine, interface),
        namespace=members,
        frozen=True,
        kw_only=True,
    )
    made.__module__, made.__doc__ = __name__, Affine.__doc__
    return made
