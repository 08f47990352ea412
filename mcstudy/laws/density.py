"""The open interface: a family that states its log density, from which the rest is derived."""

import math
from abc import abstractmethod
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from mcstudy._validation import check
from mcstudy.laws._core.distribution import reals
from mcstudy.laws._core.drawing import Samplers
from mcstudy.laws._core.routes import Routes
from mcstudy.laws.base import Law
from mcstudy.numerics.differences import Partial
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.quadrature import expectations
from mcstudy.numerics.quadrature.expectations import Transform
from mcstudy.numerics.quadrature.survey import Bulk, NotADensity, Support, Survey
from mcstudy.numerics.quadrature.table import DensityTable
from mcstudy.sampling.inversion import from_quantiles

_LINE = (-math.inf, math.inf)
_MASS_ERROR = 1e-6  # how far from 1 the mass may be, beyond the quadrature's own error
_UNRESOLVED = 1e-3  # the most that may be, as at an inner pole that floats cannot approach
_BULK_ODDS = np.linspace(-2.5, 2.5, 8)
_MOVED = 1e-6  # of the bulk's width: an end that shifts less has only been rounded
_FADES = 3.0  # the power of the distance to a moving end, beyond which F lets the score be squared


@dataclass(frozen=True, kw_only=True)
class DensityLaw(Law):
    """A family gives `domains`, `_chart` and `_logpdf`, and overrides what has a closed form.

    Those may be `support`, `cumulant`, `_cf`, `_log_odds_inside`, `_quantiles_inside`,
    `_tail_means`, `_samplers`, `_at_time` and `_affine`. The rest comes by quadrature.
    """

    _has_exponent: ClassVar[bool] = False
    _broadcasts: ClassVar[bool] = False  # whether `_logpdf` takes columns of parameter values

    @classmethod
    @abstractmethod
    def _logpdf(cls, x: Floats, /, **params: Floats | float) -> Floats:
        """At finite points; −inf off the support."""

    @classmethod
    def _log_densities(cls, x: Floats, rows: Floats) -> Floats:
        """A row of log densities for each row of parameters.

        The rows are close together, and are differenced: errors must be smooth from row to row.
        """
        if cls._broadcasts and len(rows) > 1:  # SciPy's dpareto_lognorm fails on 1 × 1 arrays
            return cls._logpdf(x, **dict(zip(cls.domains, rows.T[:, :, None], strict=True)))
        laws = (dict(zip(cls.domains, row, strict=True)) for row in rows.tolist())
        return np.array([cls._logpdf(x, **params) for params in laws])

    @classmethod
    def _drift(cls, **params: float) -> float | None:
        """The limit of log φ(t) / it, if any: a cusp or a pole lies there. It moves with `mu`."""
        return None

    @classmethod
    def _supports(cls, rows: Floats) -> Floats:
        """Both ends for each row of parameters; NaN unless a formula gives them."""
        return np.full((len(rows), 2), np.nan)

    # The table

    def _log_density(self, x: Floats) -> Floats:
        """For quadrature, which goes so far out that a formula may overflow to NaN."""
        return np.fmax(self._logpdf(x, **self.params), -np.inf)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except NotADensity as fault:
            raise ValueError(f"{self} is not a law: {fault}") from None

    @cached_property
    def _survey(self) -> Survey:
        within = _LINE if self._support_is_unknown() else self.support()
        with self._blamed():
            return Survey(self._log_density, list(self.params.values()), within)

    def _support_is_unknown(self) -> bool:
        return type(self).support is DensityLaw.support

    @cached_property
    def _support(self) -> Support:
        with self._blamed():
            return self._survey.support()

    def support(self) -> tuple[float, float]:
        return self._support

    def _bulk(self) -> Bulk:
        """Rough quartiles, and the peaks and kinks. A family that knows them saves the search."""
        return self._survey.bulk()

    @cached_property
    def _table(self) -> DensityTable:
        with self._blamed():
            table = DensityTable(self._log_density, self.support(), self._bulk())
        if not abs(table.log_mass) < _MASS_ERROR + min(table.error, _UNRESOLVED):
            with np.errstate(over="ignore"):
                mass = np.exp(table.log_mass)
            low, high = self.support()
            raise ValueError(
                f"{self} is not a law: its density has a mass of {mass:.8g} on "
                f"({low:g}, {high:g}), not 1. Is a constant or a Jacobian missing? If not, the "
                "search has missed a narrow peak, which it finds if a parameter gives its place"
            )
        return table

    @cached_property
    def _inversion(self) -> Any:
        return _Derived(self)

    # Evaluation

    def _routes(self, function: str) -> Routes:
        raise ValueError(
            f"the {function} of {type(self).__name__} takes only method='auto', with no options: "
            "the papers' routes invert a tempered stable exponent, and this family has none"
        )

    def logpdf(self, x: ArrayLike, method: str = "auto", **options: Any) -> Any:
        if method != "auto" or options:
            return super().logpdf(x, method, **options)  # which `_routes` refuses
        points = reals(x)
        values = np.where(np.isnan(points), np.nan, -np.inf)
        if (finite := np.isfinite(points)).any():
            with np.errstate(all="ignore"):
                values[finite] = self._logpdf(points[finite], **self.params)
        return values[()]

    def _log_odds_inside(self, x: Floats) -> Floats:
        """log(F / (1 − F)) at 1-D points strictly inside the support."""
        return self._table.log_odds(x)

    def _quantiles_inside(self, odds: Floats) -> Floats:
        """The inverse of `_log_odds_inside`, at finite log odds."""
        return self._table.quantiles(odds)

    def _tail_means(self, shares: Floats) -> Floats:
        return np.array([expectations.tail_mean(self._table, odds) for odds in logit(shares)])

    @cached_property
    def _transform(self) -> Transform:
        return Transform(self._table)

    def _cf(self, t: Floats) -> Complexes:
        """At 1-D finite frequencies."""
        return self._transform(t)

    # Moments

    @cached_property
    def _known_cumulants(self) -> list[float]:
        return []

    def cumulant(self, k: int) -> float:
        """The cumulant of order k ≥ 1: ±inf if that moment diverges, NaN if it does both ways."""
        k, known = check.whole("the order", k, 1), self._known_cumulants
        if k > len(known):
            known[:] = expectations.cumulants(self._table, max(k, 4))
        return known[k - 1]

    def moment(self, order: int) -> float:
        """The raw moment E[X^order]."""
        if check.whole("the order", order, 0) and not math.isfinite(last := self.cumulant(order)):
            return last
        return super().moment(order)

    # Information

    @cached_property
    def _partials(self) -> dict[str, Partial]:
        row, bulk = np.array(list(self.params.values())), self._quantiles_inside(_BULK_ODDS)
        return {
            name: Partial(self._log_densities, row, k, domain, bulk)
            for k, (name, domain) in enumerate(self.domains.items())
        }

    def _scores(self, x: Floats, names: Collection[str]) -> Floats:
        return np.stack([self._partials[name](x) for name in names], axis=-1)

    def _moves_an_edge(self, name: str) -> bool:
        """Whether the parameter moves an end of the support at which the density does not fade."""
        ends, table = np.array(self.support()), self._table
        if not (sharp := np.isfinite(ends) & (table.integrand.rates < _FADES)).any():
            return False
        moved = replace(self, **{name: self._partials[name].neighbour}).support()
        return bool(
            (np.abs(np.array(moved)[sharp] - ends[sharp]) > _MOVED * table.axis.spread).any()
        )

    def _root_in(self, names: Collection[str]) -> Floats:
        if moving := [name for name in names if self._moves_an_edge(name)]:
            raise ValueError(
                f"{self} has no Fisher information: its support moves with "
                f"{' and '.join(moving)}. The others have a bound with fixed={moving}"
            )
        return expectations.information_root(self._table, lambda x: self._scores(x, names))

    @cached_property
    def _information_root(self) -> Floats:
        return self._root_in(self.domains)

    def _free_root(self, free: np.ndarray) -> Floats:
        """A fixed parameter may have no information, so it is left out from the start."""
        if free.all():
            return super()._free_root(free)
        return self._root_in(list(compress(self.domains, free)))

    # Sampling, and the Lévy process

    def _samplers(self) -> Samplers:
        return {"inversion": lambda: from_quantiles(self._quantiles_inside)}

    def _at_time(self, t: float) -> Self:
        if t != 1:
            raise ValueError(
                f"{type(self).__name__} has no law at time {t:g}: a density does not say whether "
                "it belongs to a Lévy process, nor is the family known to be closed under sums"
            )
        return self


class _Derived:
    """What `Law` asks of an `Inversion`, each part computed only when it is asked for."""

    def __init__(self, law: DensityLaw) -> None:
        self._law = law
        self.log_density = law._log_density
        self.log_odds, self.quantiles = law._log_odds_inside, law._quantiles_inside

    @property
    def width(self) -> float:
        return float(np.ptp(self._law._bulk().quartiles)) / 2

    def log_density_at_lowest(self) -> float:
        return float(self._law.logpdf(self._law.support()[0]))

    def score(self, x: Floats) -> Floats:
        return self._law._scores(x, self._law.domains)
