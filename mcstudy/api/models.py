"""Models: the choice of a sampler, and what a study can learn from a model."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

from mcstudy.api.scipy_model import ScipyModel, is_law_of, is_scipy_family, is_scipy_law
from mcstudy.protocols import Model
from mcstudy.study.errors import StudyError, check, unknown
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
