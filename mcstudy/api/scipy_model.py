"""A frozen SciPy law as a model, whether `norm(0, 1)` or `Normal(mu=0, sigma=1)`.

SciPy's classes are known by name, so that a study without one does not import scipy.stats.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.study.fingerprint.inspection import descends, scipy_parameters

_NEGLIGIBLE = 1e-16  # of a tail's probability


def is_scipy_law(law: Any) -> bool:
    kinds = ("rv_frozen", "multi_rv_frozen", "_ProbabilityDistribution")
    return any(descends(type(law), "scipy", kind) for kind in kinds)


def is_scipy_family(law: Any) -> bool:
    return any(descends(type(law), "scipy", kind) for kind in ("rv_generic", "multi_rv_generic"))


def is_law_of(law: Any, dist: Any) -> bool:
    """Whether one of our laws wraps SciPy's `dist`. By class, as a frozen law holds a copy."""
    own = getattr(law, "_dist", None)
    return isinstance(own, type(dist)) or isinstance(dist, type(own))


@dataclass(frozen=True)
class ScipyModel:
    """Also has what the named estimands ask of a law."""

    law: Any

    @property
    def _is_classic(self) -> bool:
        return descends(type(self.law), "scipy", "rv_frozen")

    @property
    def _is_multivariate(self) -> bool:
        return descends(type(self.law), "scipy", "multi_rv_frozen")

    @property
    def name(self) -> str:
        if self._is_classic:
            return type(self.law.dist).__name__.removesuffix("_gen")
        name = type(self.law).__name__.removesuffix("_frozen")
        return repr(self.law).partition("(")[0] if name == "CustomDistribution" else name

    @property
    def definition(self) -> Any:
        """What decides the samples beside the `arguments`, however those were written."""
        return self.law.dist if self._is_classic else self.law

    @property
    def arguments(self) -> dict[str, Any]:
        """SciPy's parameters, with its defaults."""
        if not self._is_classic:
            return scipy_parameters(self.law)
        shapes = (self.law.dist.shapes or "").replace(",", " ").split()
        found = dict.fromkeys(shapes) | {"loc": 0.0}
        found |= {} if self._is_discrete else {"scale": 1.0}
        return found | dict(zip(found, self.law.args, strict=False)) | dict(self.law.kwds)

    @property
    def params(self) -> Mapping[str, Any]:
        """An infinite one, such as the open end of a truncation, is nothing to estimate."""
        return {name: x for name, x in self.arguments.items() if np.isfinite(x).all()}

    def as_law(self) -> Any:
        """The same law in a family that the named methods fit; None unless it is continuous."""
        if not self._is_classic or self._is_discrete:
            return None
        from mcstudy.laws.scipy_family import from_scipy

        try:
            return from_scipy(self.law.dist)(**self.arguments)
        except (TypeError, ValueError):  # as for the open end of a truncation
            return None

    def has_family_of(self, law: Any) -> bool:
        """Whether one of our laws is of this family, so that their parameters mean the same."""
        if self._is_classic:
            return is_law_of(law, self.law.dist)
        # The newer classes cannot be fitted, but have namesakes that can, such as our Normal.
        namesake = self.name.lower() == type(law).__name__.lower()
        return namesake and not self.params.keys().isdisjoint(law.params)

    def rvs(self, size: int, rng: Any = None) -> Any:
        if self._is_classic or self._is_multivariate:
            return self.law.rvs(size=size, random_state=rng)
        return self.law.sample(size, rng=rng)

    def check(self) -> None:
        """SciPy itself accepts impossible parameters, and answers NaN."""
        if not self._is_multivariate:
            low, _ = self.law.support()
            if np.ndim(low):
                raise ValueError(f"this {self.name} is an array of laws; give each its scenario")
            if np.isnan(low):
                raise ValueError(f"{self.name} has no law with the parameters {self.arguments}")

    def summaries(self) -> dict[str, Any]:
        """Those that are finite: the true values of a study that names no estimands."""
        if self._is_multivariate:
            return {}
        variance = self.cumulant(2)
        found = {"mean": self.cumulant(1), "variance": variance, "std": variance**0.5}
        found["median"] = float(self.law.median())
        return {name: value for name, value in found.items() if math.isfinite(value)}

    def cumulant(self, order: int) -> float:
        """Of order 1 to 4."""
        law = self._univariate()
        if order == 1:
            return float(law.mean())
        variance = float(law.var() if self._is_classic else law.variance())
        if order == 2:
            return variance
        if self._is_classic:
            standardized = law.stats("s" if order == 3 else "k")
        else:
            standardized = law.skewness() if order == 3 else law.kurtosis(convention="excess")
        return float(standardized * variance ** (order / 2))

    def ppf(self, p: Any) -> Any:
        law = self._univariate()
        return law.ppf(p) if self._is_classic else law.icdf(p)

    def expected_shortfall(self, p: float) -> float:
        """The mean of the worst share p: q - E (q - X)⁺ / p, where q is its quantile."""
        from scipy.integrate import quad

        q = float(self.ppf(p))
        if self._is_discrete:
            points = np.arange(self.ppf(p * _NEGLIGIBLE), q)
            if hasattr(self.definition, "xk"):
                points = self.definition.xk + self.arguments["loc"]
            return q - float(np.maximum(q - points, 0) @ self.law.pmf(points)) / p
        mean_gap, _, _, *fault = quad(
            lambda u: q - self.ppf(p * u), 0, 1, epsabs=0, epsrel=1e-9, limit=200, full_output=True
        )
        if fault or mean_gap < 0:  # extrapolation gives a divergent integral a negative value
            raise ValueError(f"the expected shortfall of {self.name} does not converge")
        return float(q - mean_gap)

    @property
    def _is_discrete(self) -> bool:
        kinds = ("rv_discrete", "DiscreteDistribution")
        return any(descends(type(self.definition), "scipy", kind) for kind in kinds)

    def _univariate(self) -> Any:
        if self._is_multivariate:
            raise ValueError(f"the named estimands are for laws of one variable, not {self.name}")
        return self.law
