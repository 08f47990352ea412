"""Families that state their characteristic function, and get their density by Fourier inversion."""

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mcstudy._validation import check
from mcstudy.laws.density import DensityLaw
from mcstudy.numerics.contour.panels import evaluate_many
from mcstudy.numerics.fourier import tilted
from mcstudy.numerics.fourier.real_line import Cf, RealLine
from mcstudy.numerics.fourier.tilted import RESOLVED, Estimate, frequency_scale
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.quadrature.survey import Bulk, NotADensity

Params = Mapping[str, Any]

_SHARED = 1e-10  # a row's error on another's nodes, beyond which it gets its own
# A search may go past what `logpdf` resolves, so that `logpdf` raises if a fit ends at this limit.
_SEARCHED = 100 * RESOLVED
_DIFFERENCED = 1e-6  # the error of a log density, beyond which its score is not resolved
_FEW = 2000  # points, up to which evaluating each is as quick as interpolating
_INTERPOLATED = 1e-10  # the error of an interpolated log density, and the most at its nodes
_PROBES = np.outer([-1, 1], 2.0 ** np.arange(-20, 3, 0.5)).ravel()


def _are_many(x: Floats) -> bool:
    """Whether to interpolate; a panel's length must not overflow."""
    return x.size > _FEW and bool(np.abs(x).max() < 1e300)


@dataclass(frozen=True, kw_only=True)
class CharacteristicLaw(DensityLaw):
    """A family gives `domains`, `_chart` and `_log_cf`, and `_strip` if its tails are light.

    With a strip the density has relative accuracy everywhere. Without one its accuracy is absolute,
    and `logpdf` raises in tails that the inversion does not resolve.
    """

    # Whether `_log_cf` continues to all t off the imaginary axis, growing no faster than t².
    _analytic_off_axis: ClassVar[bool] = False

    @classmethod
    @abstractmethod
    def _log_cf(cls, t: Complexes, /, **params: float) -> Complexes:
        """log E exp(itX) at 1-D t. With a strip, continuous at t = u − is for s in it."""

    @classmethod
    def _strip(cls, **params: float) -> tuple[float, float] | None:
        """The real s, on both sides of 0, at which E exp(sX) is finite."""
        return None

    # Inversion

    @classmethod
    def _analytic(cls, params: Params, leads: bool = True) -> tilted.Analytic | None:
        """Only the law that `leads`, for which contours are chosen, needs its drift."""
        if (strip := cls._strip(**params)) is None:
            return None
        return tilted.Analytic(
            lambda s: cls._log_cf(-1j * s, **params),
            strip,
            cls._analytic_off_axis,
            cls._drift(**params) if leads else None,
        )

    @classmethod
    def _cf_of(cls, params: Params) -> Cf:
        return lambda t: np.exp(cls._log_cf(t.astype(complex), **params))

    @classmethod
    def _real_line_of(cls, params: Params) -> RealLine:
        return RealLine(cls._cf_of(params), list(params.values()))

    @classmethod
    def _estimates(cls, x: Floats, laws: list[Params]) -> Estimate:
        analytic = [cls._analytic(params, k == 0) for k, params in enumerate(laws)]
        if all(analytic):
            return tilted.log_densities(list(filter(None, analytic)), x)
        try:
            return cls._real_line_of(laws[0]).estimate(x, [cls._cf_of(law) for law in laws[1:]])
        except NotADensity:
            return Estimate.unknown(len(laws), x.size)

    @classmethod
    def _log_densities(cls, x: Floats, rows: Floats) -> Floats:
        """NaN where the density is not resolved. Rows share the first one's nodes if they can."""
        laws: list[Params] = [dict(zip(cls.domains, row, strict=True)) for row in rows.tolist()]
        found = cls._estimates(x, laws)
        for k in range(len(laws) if len(laws) > 1 else 0):
            allowed = np.maximum(_SHARED, 30 * found.errors[0]) if k else _SHARED
            # Rows that fail at the same points mostly fail alike, so one's nodes serve the others.
            # A distant row narrows the common strip, though, so this one may need to be alone.
            for stop in (len(laws), k + 1):
                if not (poor := found.errors[k] > allowed).any():
                    break
                again = k + np.flatnonzero((found.errors[k:stop] > allowed)[:, poor].any(axis=1))
                better = cls._estimates(x[poor], [laws[j] for j in again])
                found.improve(np.flatnonzero(poor), better, again[:, None])
                if again.size == 1:
                    break
        return found.resolved(_SEARCHED)

    @classmethod
    def _logpdf(cls, x: Floats, /, **params: Floats | float) -> Floats:
        return np.asarray(cls._estimates(x, [params]).resolved()[0])

    @cached_property
    def _tilted(self) -> tilted.Analytic | None:
        return self._analytic(self.params)

    @cached_property
    def _real_line(self) -> RealLine:
        with self._blamed():
            line = self._real_line_of(self.params)
            line.check()
        return line

    @cached_property
    def _frequency(self) -> float:
        """One over the law's width."""
        if self._tilted:
            return frequency_scale(self._tilted.cgf, self._tilted.strip)
        return self._real_line.filon.scale

    def _estimate(self, x: Floats) -> Estimate:
        if not (law := self._tilted):
            return self._real_line.estimate(x)
        if not _are_many(x):
            return tilted.log_densities([law], x)
        logs = evaluate_many(
            lambda at: tilted.log_densities([law], at).resolved(_INTERPOLATED).reshape(-1, 1),
            np.array(x),
        ).T
        found = Estimate(logs, np.where(np.isnan(logs), np.inf, _INTERPOLATED))
        if (poor := np.isnan(logs[0])).any():  # no panel spans these, and each has its own error
            found.improve(poor, tilted.log_densities([law], x[poor]))
        return found

    # What quadrature needs

    def _log_density(self, x: Floats) -> Floats:
        return self._estimate(x).logs[0] if self._tilted else self._real_line.completed(x)

    def support(self) -> tuple[float, float]:
        """The least and the greatest value, which may be infinite."""
        # A family with a strip states any finite end itself.
        return (-math.inf, math.inf) if self._tilted else self._real_line.support

    @cached_property
    def _probed_bulk(self) -> Bulk:
        """The mass is about the mean, or in a spike at the drift."""
        assert self._tilted
        origins = [self.mean(), *([] if self._tilted.drift is None else [self._tilted.drift])]
        with np.errstate(all="ignore"):
            width = max(self.std(), 1 / self._frequency / 8)
            origins = [at for at in origins if abs(at - origins[0]) < 10 * width]
            x = np.unique(np.add.outer(origins, width * _PROBES))
            logs = self._log_density(x)
            total = np.append(0.0, (np.exp((logs[1:] + logs[:-1]) / 2) * np.diff(x)).cumsum())
        return Bulk(np.interp(total[-1] * np.array([0.25, 0.5, 0.75]), total, x), np.array(origins))

    def _bulk(self) -> Bulk:
        if self._tilted:
            return self._probed_bulk
        quartiles, landmarks = super()._bulk()
        return Bulk(quartiles, np.append(landmarks, self._real_line.filon.centre))

    # Evaluation

    def _resolved(self, x: Floats, what: str, allowed: float) -> Floats:
        (logs,), (errors,) = self._estimate(x)
        if (lost := ~(errors <= allowed)).any():
            raise ValueError(
                f"the {what} of {self} at x = {float(x[lost][0])!r} is beyond what Fourier "
                "inversion resolves: the density there is below the rounding error, or has a pole. "
                "In far tails pdf and cdf still hold in absolute terms. Write cf so that it takes "
                "complex t (no abs or sign), or give the density to from_logpdf"
            )
        return logs

    def logpdf(self, x: ArrayLike, method: str = "auto", **options: Any) -> Any:
        """The log density, with the arguments of `pdf`.

        Raises ValueError at a point where Fourier inversion does not resolve the density.
        """
        if method != "auto" or options:
            return super().logpdf(x, method, **options)
        return self._on_support(
            lambda inside: self._resolved(inside, "log density", RESOLVED), x, -np.inf, -np.inf
        )[()]

    def pdf(self, x: ArrayLike, method: str = "auto", **options: Any) -> Any:
        if method != "auto" or options:
            return super().pdf(x, method, **options)
        return self._on_support(self._densities, x, 0.0, 0.0)[()]

    @np.errstate(all="ignore")
    def _densities(self, x: Floats) -> Floats:
        (logs,), (errors,) = self._estimate(x)
        values = np.exp(logs)
        if (lost := errors > RESOLVED).any():
            lost &= values * errors > RESOLVED * self._frequency
        if lost.any():
            raise ValueError(
                f"the density of {self} at x = {float(x[lost][0])!r} is beyond what Fourier "
                "inversion resolves: it has a pole, a jump or a sharp cusp there"
            )
        return values

    def _cf(self, t: Floats) -> Complexes:
        with np.errstate(all="ignore"):
            values = self._cf_of(self.params)(t)
        # A formula may be 0/0 at the origin, and overflow where φ is negligible.
        if (lost := ~np.isfinite(values)).any():
            values[lost] = np.abs(t[lost]) < self._frequency
        return np.where(t == 0, 1, values)

    def cumulant(self, k: int) -> float:
        if self._tilted:
            return tilted.cumulant(self._tilted, check.whole("the order", k, 1))
        return super().cumulant(k)

    def entropy(self) -> float:
        """The differential entropy −E[logpdf(X)], in nats."""
        level = float(self._log_density(self.ppf([0.25, 0.75])).min()) - 1
        return self.expect(lambda x: level - self._log_density(np.atleast_1d(x))) - level

    def score(self, x: ArrayLike) -> Floats:
        """The gradient of `logpdf` in `params`, along a new last axis; NaN off the support."""
        if not self._tilted:
            self._on_support(lambda inside: self._resolved(inside, "score", _DIFFERENCED), x, 0, 0)
        return super().score(x)

    def _scores(self, x: Floats, names: Collection[str]) -> Floats:
        """The information leaves out the tails in which the score is not resolved."""
        if self._tilted:
            return self._many_scores(x, names) if _are_many(x) else super()._scores(x, names)
        scores = np.zeros((x.size, len(names)))
        if (known := self._estimate(x).errors[0] <= _DIFFERENCED).any():
            scores[known] = super()._scores(x[known], names)
        return scores

    def _many_scores(self, x: Floats, names: Collection[str]) -> Floats:
        """On panels that resolve the log density and its change over each parameter's step."""
        direct, steps = super()._scores, np.array([self._partials[name].step for name in names])

        def rows(at: Floats) -> Floats:
            scores = direct(at, names)
            return np.column_stack([self._log_density(at) + scores @ steps, scores])

        return evaluate_many(rows, np.array(x))[:, 1:]
