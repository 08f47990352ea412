"""The interface of a law. A family writes its exponent and its chart; the rest is derived.

Its functions of a point and its expectations are in `_core/distribution.py`, and its moments and
bounds in `_core/model.py`.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cache, cached_property
from numbers import Real
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from mcstudy._validation import check
from mcstudy.laws._core.chart import Chart, Values
from mcstudy.laws._core.distribution import Distribution, Evaluator
from mcstudy.laws._core.drawing import Samplers, draw, generator_of, shape_of
from mcstudy.laws._core.model import POSITIVE
from mcstudy.laws._core.routes import Routed, Routes, fourier_routes
from mcstudy.laws.affine import affine_family
from mcstudy.numerics.contour.inversion import Inversion
from mcstudy.numerics.exponent import FIRST_TERM, TERM_ROWS, WEIGHT, Exponent
from mcstudy.numerics.formula import Formula
from mcstudy.numerics.information import information_root
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.sampling.inversion import inversion
from mcstudy.sampling.ridout import ridout_law

_UNDERFLOW = -746  # exp gives 0 below this


_FAR_TEMPERED = 1e16  # from this −log f on, per unit of weight, all but its first term is rounding


class LightTails(Inversion):
    """With the farthest tails of a tempered law, where a saddle point is lost in rounding.

    There −log f and −log P(tail) are rate·|x − mean|, or z²/2 for a normal law.
    """

    def _decay(self, x: Floats) -> tuple[Floats, np.ndarray]:
        """That first term, and where it is all that counts."""
        exponent = Exponent.from_rows(self.values[:, 0].tolist())
        distance = x - self.centre
        with np.errstate(over="ignore", invalid="ignore"):
            if all(term.alpha == 2 for term in exponent.terms):
                decay = (distance / np.sqrt(2 * exponent.cumulants(2)[-1])) ** 2
                return decay, decay > _FAR_TEMPERED
            rates = np.where(distance > 0, self.strip[1], self.strip[0])
            decay, weight = rates * distance, sum(abs(term.weight) for term in exponent.terms)
            return decay, np.isfinite(rates) & (decay > _FAR_TEMPERED * max(weight, 1))

    def _with_limits(self, near: Callable[[Floats], Floats], x: Floats, upper: float) -> Floats:
        """`upper` is the sign of the result far to the right."""
        try:
            return near(x)
        except FloatingPointError:
            decay, far = self._decay(x)
            if not far.any():
                raise
        values = np.where(x > self.centre, upper * decay, -decay)
        if not far.all():
            values[~far] = near(x[~far])
        return values

    def log_density(self, x: Floats) -> Floats:
        return self._with_limits(super().log_density, x, -1.0)

    def log_odds(self, x: Floats) -> Floats:
        return self._with_limits(super().log_odds, x, 1.0)


@cache
def exponent_jets(family: type["Law"]) -> Callable[[Floats, int], Floats]:
    names = list(family.domains)
    return Formula(
        lambda values, _: family._exponent(dict(zip(names, values, strict=True))).rows(), len(names)
    ).bind()


def _operand(value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(
            f"a law can be scaled or shifted only by a real number, not by {type(value).__name__}"
        )
    if not math.isfinite(value):
        raise ValueError(f"a law can be scaled or shifted only by a finite number, not {value}")
    return float(value)


# For each family, what turns its parameters into those of the wider one.
SubFamilies = dict[type["Law"], Callable[[Values], Values]]


@dataclass(frozen=True, kw_only=True)
class Law(Distribution):
    """A probability law of one variable: the base class of every family, such as `CTS`.

    A family is a class, and a law is an instance of it. A law takes its parameters as scalar
    keyword arguments, raises ValueError for impossible ones, and cannot be changed. The family's
    `domains` maps each parameter to its range.

    Methods are named, and take arrays, as in `scipy.stats`. A pandas Series or DataFrame keeps its
    labels. `a * law + b` is the law of aX + b. If the family does not hold that law, the result's
    `params` end in `factor` and `shift`.

    See Also
    --------
    from_logpdf, from_cf : Make a family of your own.

    Examples
    --------
    >>> from mcstudy.laws import Normal
    >>> law = 2 * Normal(mu=0, sigma=1) + 1
    >>> law.params
    {'mu': 1.0, 'sigma': 2.0}
    >>> law.rvs((2, 3), rng=1).shape
    (2, 3)
    """

    _chart: ClassVar[Chart]
    _has_exponent: ClassVar[bool] = True

    @classmethod
    def _sub_families(cls, fixed: Collection[str]) -> SubFamilies:
        """The largest families in this one that have the `fixed` parameters too."""
        return {}

    @classmethod
    def _exponent(cls, params: Values) -> Exponent:
        """Written with the functions of `numerics.formula`, so that it can be differentiated."""
        raise TypeError(f"{cls.__name__} has no tempered stable exponent")

    def _jets(self) -> Floats:
        jets = exponent_jets(type(self))(np.array(list(self.params.values())), 1)
        terms = jets[FIRST_TERM:, 0]
        if not np.isfinite(terms).all() or not terms[WEIGHT::TERM_ROWS].any():
            raise ValueError(f"{self} is beyond the range of floating point")
        return jets

    def _validate(self) -> None:
        """Raise if what a user wrote is no law."""

    # What follows from the exponent

    @cached_property
    def _inversion(self) -> Evaluator:
        return LightTails(self._jets())

    @property
    def _contour(self) -> Inversion:
        """`_inversion`, for a law that has an exponent."""
        return cast(Inversion, self._inversion)

    def cumulant(self, k: int) -> float:
        """The cumulant of order k ≥ 1: the mean, the variance, and so on."""
        k = check.whole("the order", k, 1)
        rows = [float(value) for value in self._contour.values[:, 0]]
        return float(Exponent.from_rows(rows).cumulants(k)[-1])

    def _routes(self, function: str) -> Routes:
        return fourier_routes(cast(Routed, self), function)

    def _cf(self, t: Floats) -> Complexes:
        exponent = self._contour.cumulant_function(1j * t)
        with np.errstate(all="ignore"):
            return np.where(exponent.real > _UNDERFLOW, np.exp(exponent), 0)

    def _tail_means(self, shares: Floats) -> Floats:
        quantiles = self.ppf(shares)
        return quantiles - self._contour.shortfall(quantiles) / shares

    @cached_property
    def _information_root(self) -> Floats:
        return information_root(self._contour.jets)

    # aX + b

    __array_ufunc__ = None  # NumPy's scalars on the left then leave the operation to the law

    def __mul__(self, a: float) -> "Law":
        if (factor := _operand(a)) == 0:
            raise ValueError("a law times 0 is a constant, which has no density")
        return self._mapped(factor, 0.0)

    def __truediv__(self, a: float) -> "Law":
        if (divisor := _operand(a)) == 0:
            raise ZeroDivisionError("a law cannot be divided by 0")
        return self * (1 / divisor)

    def __add__(self, b: float) -> "Law":
        return self._mapped(1.0, _operand(b))

    def __sub__(self, b: float) -> "Law":
        return self._mapped(1.0, -_operand(b))

    def __rsub__(self, b: float) -> "Law":
        return self._mapped(-1.0, _operand(b))

    def __neg__(self) -> "Law":
        return self._mapped(-1.0, 0.0)

    __rmul__ = __mul__
    __radd__ = __add__

    def _affine(self, a: float, b: float) -> "Law | None":
        """The law of aX + b in this family, if it is there."""
        return None

    def _wrapped(self, a: float, b: float) -> "Law":
        family = affine_family(type(self), Law)
        return family(**dict(zip(family.domains, [*self.params.values(), a, b], strict=True)))

    def _mapped(self, a: float, b: float) -> "Law":
        """The law of aX + b, for finite a ≠ 0 and b."""
        if (a, b) == (1, 0):
            return self
        try:
            return self._affine(a, b) or self._wrapped(a, b)
        except (OverflowError, ZeroDivisionError):
            raise ValueError(f"{a:g} times {self} is beyond the range of floating point") from None

    # Sampling

    def _samplers(self) -> Samplers:
        return {
            "inversion": lambda: inversion(self._contour),
            "ridout": lambda: ridout_law(self._contour),
        }

    def _draw(self, size: Any, rng: Any, method: str, options: Any) -> Any:
        return draw(self, size, rng, method, options)

    def rvs(
        self,
        size: Any = None,
        rng: Any = None,
        method: str = "auto",
        *,
        random_state: Any = None,
        **options: Any,
    ) -> Any:
        """Draw independent values.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default, a single number.
        rng : int, Generator or RandomState, optional
            A seed, or the source of random numbers.
        method : str
            The sampler: "auto", "inversion", "rejection", "double_rejection",
            "baeumer_meerschaert", "subordination" or "ridout". One that does not apply raises a
            ValueError that lists those that do. Add a revision, as in "auto@1", to get the same
            values from a seed in every release.
        random_state : optional
            SciPy's name for `rng`.
        **options
            The sampler's settings: `tolerance`, `c` and `pieces` for "baeumer_meerschaert".
        """
        return self._draw(size, generator_of(rng, random_state), method, options)

    # The Lévy process

    def _at_time(self, t: float) -> Self:
        scaled = {k: t * v for k, v in self.params.items() if k == "mu" or k.startswith("delta")}
        return replace(self, **scaled)

    def at_time(self, t: float) -> Self:
        """The law at time t > 0 of the Lévy process that has this law at time 1.

        For a whole t, it is the law of a sum of t independent values: `daily.at_time(10)` is the
        ten-day return. `StudentT`, `SkewT`, `GH` and families of your own raise ValueError for
        t ≠ 1, as such sums may leave the family.
        """
        return self._at_time(POSITIVE.checked("t", t))

    def paths(
        self,
        times: ArrayLike,
        size: Any = None,
        rng: Any = None,
        method: str = "auto",
        *,
        random_state: Any = None,
        **options: Any,
    ) -> Floats:
        """Draw paths of the Lévy process that has this law at time 1, from 0 at time 0.

        Its steps are independent, and one of length t has the law `at_time(t)`.

        Parameters
        ----------
        times : array_like
            Ascending, from 0 or later. They lie along the last axis of the result.
        size, rng, method, random_state, **options
            As for `rvs`; `size` counts the paths.
        """
        grid = np.asarray(times, dtype=float)
        if grid.ndim != 1 or not (
            np.isfinite(grid).all() and (np.diff(grid, prepend=0) >= 0).all()
        ):
            raise ValueError("times must be a finite, ascending sequence that starts at 0 or later")
        # Steps that differ by rounding alone share one sampler.
        steps = np.array([float(f"{step:.10e}") for step in np.diff(grid, prepend=0)])
        shape, generator = shape_of(size), generator_of(rng, random_state)
        increments = np.zeros((*shape, grid.size))
        for step in np.unique(steps[steps > 0]):
            where = steps == step
            law = self.at_time(step)
            increments[..., where] = law.rvs((*shape, where.sum()), generator, method, **options)
        return increments.cumsum(axis=-1)
