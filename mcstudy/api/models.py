"""Models: the choice of a sampler, and what a study can learn from a model."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from mcstudy.protocols import Model
from mcstudy.study.errors import StudyError, check, unknown
from mcstudy.study.fingerprint.inspection import descends, scipy_parameters
from mcstudy.study.naming import flattened
from mcstudy.study.store.record import UsersCode, plain

# A plain function of `n` and `rng` as a model.


def draws_samples(function: Any) -> bool:
    """Whether it is a function with the parameters `n` and `rng`."""
    if isinstance(function, type) or not callable(function):
        return False
    try:
        return inspect.signature(function).parameters.keys() >= {"n", "rng"}
    except ValueError:  # compiled functions may have no signature
        return False


@dataclass(frozen=True)
class FunctionModel:
    """Its true values, if it has any, come with each `Draw`."""

    function: Callable[..., Any]

    @property
    def name(self) -> str:
        inner = self.function
        while isinstance(inner, partial):
            inner = inner.func
        return getattr(inner, "__name__", type(inner).__name__)

    @property
    def params(self) -> Mapping[str, float]:
        return {}

    def rvs(self, size: int, rng: Any = None) -> Any:
        return self.function(n=size, rng=rng)


_OURS = ("mcstudy.laws", "mcstudy.processes")


@dataclass(frozen=True)
class _Sampled:
    law: Any
    method: str
    options: Mapping[str, Any]

    @property
    def params(self) -> Mapping[str, float]:
        return dict(self.law.params)

    def rvs(self, size: int, rng: Any = None) -> Any:
        return self.law.rvs(size, rng=rng, method=self.method, **self.options)


def with_sampler(law: Any, method: str, **options: Any) -> Model:
    """Make a model that draws from a law by a sampler of your choice.

    Parameters
    ----------
    law : Law
        One of mcstudy's laws or processes, with its parameters.
    method : str
        A sampler that the law's `rvs` takes, such as "inversion" or "rejection".
    **options
        That sampler's options.

    Returns
    -------
    Model
        A scenario for a `Study`, with the law's true values.

    Raises
    ------
    StudyError
        If the sampler or an option does not apply to this law.

    Examples
    --------
    >>> import mcstudy
    >>> from mcstudy.laws import TSS
    >>> model = mcstudy.with_sampler(TSS(alpha=0.5, delta=1, lam=1), "rejection")
    >>> model.rvs(3, rng=1).shape
    (3,)
    """
    if is_scipy_law(law) or not hasattr(law, "rvs"):
        raise StudyError("a function or a SciPy law has no samplers to choose from.")
    model = _Sampled(bare(law), method, options)
    try:
        model.rvs(0, rng=0)
    except (TypeError, ValueError) as error:
        raise StudyError(str(error)) from error
    return model


def bare(model: Any) -> Any:
    """The model without its choice of sampler."""
    return model.law if isinstance(model, _Sampled) else model


def is_ours(model: Any) -> bool:
    """Whether the model belongs to a family that the named methods can fit."""
    return any(cls.__module__.startswith(_OURS) for cls in type(bare(model)).__mro__)


def innovation(model: Any) -> Any:
    """That of a GARCH model, as it was given; None for any other model."""
    return bare(model)._given if descends(type(bare(model)), "mcstudy", "GARCH") else None


def estimated_law(model: Any) -> Any:
    """What the estimands are functions of."""
    return bare(model) if innovation(model) is None else bare(model).innovation


def as_law(model: Any) -> Any:
    """The model in a family that the named methods can fit, or None."""
    if isinstance(model, ScipyModel):
        return model.as_law()
    return bare(model) if is_ours(model) else None


def is_of_another_family(fitted: Any, model: Any) -> bool:
    """False where the model does not tell its family, as a function does not."""
    if isinstance(model, ScipyModel):
        return not model.has_family_of(fitted)
    if not is_ours(model):
        return False
    law = bare(model)
    if (function := getattr(law, "_function", None)) is not None:
        # Each call of `from_logpdf` or `from_cf` makes another class.
        return function is not getattr(fitted, "_function", None)
    if (dist := getattr(law, "_dist", None)) is not None:
        return not is_law_of(fitted, dist)
    return not (isinstance(law, type(fitted)) or isinstance(fitted, type(law)))


def as_model(name: str, given: Any) -> Model:
    """What was given for scenario `name`, with `params` and `rvs`. Nothing is drawn."""
    if isinstance(given, type):
        raise StudyError(f"scenario {name!r} is a class; give it parameters: {given.__name__}(...)")
    if hasattr(given, "params") and callable(getattr(given, "rvs", None)):
        return cast(Model, given)
    if is_scipy_family(given):
        raise StudyError(f"scenario {name!r} is a family of SciPy's; call it with its parameters.")
    try:
        if is_scipy_law(given):
            ScipyModel(given).check()
            return ScipyModel(given)
        if draws_samples(given):
            inspect.signature(given).bind(n=1, rng=None)
            return FunctionModel(given)
    except (TypeError, ValueError) as error:
        raise StudyError(f"scenario {name!r}: {error}") from error
    raise StudyError(
        f"scenario {name!r} needs a model: a function with the arguments `n` and `rng`, a frozen "
        "SciPy law, or an object with `params` and `rvs(size, rng=...)`."
    )


def name_of(model: Any) -> str:
    law = bare(model)
    return law.name if isinstance(law, FunctionModel | ScipyModel) else type(law).__name__


def true_values(name: str, values: Any) -> dict[str, float]:
    """Those of scenario `name` as finite numbers, with one for each entry of a vector."""
    try:
        flat = flattened(values, "params")
    except (TypeError, ValueError) as error:
        raise StudyError(f"scenario {name!r}: {error}.") from error
    return {p: check.number(f"{p} of scenario {name!r}", value) for p, value in flat.items()}


def family_named(name: Any) -> Any:
    """A family by its name in a config, or as a class, or as one of SciPy's distributions."""
    from mcstudy import laws, processes
    from mcstudy.laws.scipy_family import from_scipy

    families: dict[str, Any] = {**laws.FAMILIES, **processes.FAMILIES}
    if isinstance(name, type) and issubclass(name, laws.Law | processes.Autoregression):
        return name
    if is_scipy_family(name) or is_scipy_law(name):
        try:
            return from_scipy(name)
        except TypeError as error:
            raise StudyError(str(error)) from error
    by_letters = {key.replace("_", ""): family for key, family in families.items()}
    if (key := str(name).lower().replace("_", "")) not in by_letters:
        raise unknown("family", name, families)
    return by_letters[key]


def definition(family: type) -> UsersCode | None:
    """What a family does, unless it is one of ours."""
    if made_from := vars(family).get("_definition"):
        # Of (maker, arguments), the maker is ours, and may be renamed.
        return UsersCode(made_from[1] if isinstance(made_from, tuple) else made_from)
    return None if family.__module__.startswith(_OURS) else UsersCode(family)


def record(model: Any, params: Mapping[str, float]) -> dict[str, Any]:
    """What decides the model's samples."""
    law = bare(model)
    entry: dict[str, Any] = {"model": name_of(law), "params": dict(params)}
    if isinstance(law, FunctionModel):
        entry["definition"] = UsersCode(law.function)
    elif isinstance(law, ScipyModel):
        entry["params"] = plain(flattened(law.arguments, "params"))
        entry["definition"] = UsersCode(law.definition)
    elif "_definition" in vars(type(law)):
        entry["definition"] = definition(type(law))
    elif not type(law).__module__.startswith(_OURS):
        entry["definition"] = UsersCode(law)
    if (inner := innovation(model)) is not None:
        own = record(inner, inner.params)
        entry["innovation"] = {"model": own["model"], "params": own["params"]}
        if "definition" in own:
            entry.setdefault("definition", own["definition"])
    if isinstance(model, _Sampled) or is_ours(model):
        name, options = _sampler(model)
        revision = 1
        if is_ours(model):
            from mcstudy.laws._core.drawing import sampler_revision

            name, revision = name.partition("@")[0], sampler_revision(name)
        entry |= {"sampler": name, "sampler_options": plain(options), "sampler_revision": revision}
    return entry


def as_begun(model: Any, stored: Mapping[str, Any]) -> Any:
    """The model with the revision of its sampler that a store's scenario began with."""
    name, options = _sampler(model)
    if not is_ours(model) or stored.get("sampler") != name:  # or it names a revision itself
        return model
    from mcstudy.laws._core.drawing import sampler_revision

    if stored["sampler_revision"] >= sampler_revision(name):
        return model
    return with_sampler(model, f"{name}@{stored['sampler_revision']}", **options)


def _sampler(model: Any) -> tuple[str, Mapping[str, Any]]:
    return (model.method, model.options) if isinstance(model, _Sampled) else ("auto", {})


# A frozen SciPy law as a model, whether `norm(0, 1)` or `Normal(mu=0, sigma=1)`.
#
# SciPy's classes are known by name, so that a study without one does not import scipy.stats.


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
