"""Models: the choice of a sampler, and what a study can learn from a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcstudy.api import mappings
from mcstudy.protocols import Model
from mcstudy.study.errors import StudyError, check, unknown
from mcstudy.study.store.record import UsersCode, plain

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
    """A model that draws from `law` by the sampler `method`, with that sampler's options."""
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


def truth(name: str, model: Any) -> dict[str, float]:
    """The true values of scenario `name`, having checked that its model is one."""
    if isinstance(model, type):
        raise StudyError(f"scenario {name!r} is a class; give it parameters: {model.__name__}(...)")
    if not hasattr(model, "params") or not callable(getattr(model, "rvs", None)):
        raise StudyError(f"scenario {name!r} needs a model with `params` and `rvs(size, rng=...)`.")
    params = mappings.named(f"the params of scenario {name!r}", model.params)
    return {p: check.number(f"{p} of scenario {name!r}", value) for p, value in params.items()}


def family_named(name: Any) -> Any:
    """One of our families, by its name in a config or as the class itself."""
    from mcstudy import laws, processes

    families: dict[str, Any] = {**laws.FAMILIES, **processes.FAMILIES}
    if isinstance(name, type) and issubclass(name, tuple(families.values())):
        return name
    by_letters = {key.replace("_", ""): family for key, family in families.items()}
    if (key := str(name).lower().replace("_", "")) not in by_letters:
        raise unknown("family", name, families)
    return by_letters[key]


def record(model: Any, params: Mapping[str, float]) -> dict[str, Any]:
    """What decides the model's samples."""
    law = bare(model)
    entry: dict[str, Any] = {"model": type(law).__name__, "params": dict(params)}
    if not type(law).__module__.startswith(_OURS):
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
