"""Estimators: turn a named method into a function of the sample, for one scenario.

`mcstudy.estimators` is imported late, so that a study of the user's own needs no Numba.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcstudy.api import models
from mcstudy.protocols import Estimate, Estimator
from mcstudy.study.errors import StudyError
from mcstudy.study.settings import describe


@dataclass(frozen=True)
class _Fitter:
    """Holds the family and not the law: only `start` can tell it the truth."""

    method: Any
    family: Any
    fixed: Mapping[str, float]
    start: Mapping[str, float] | None

    def __call__(self, sample: Any, /, rng: Any = None) -> Estimate:
        from mcstudy.estimators import fit

        result = fit(sample, self.family, self.method, fixed=self.fixed, start=self.start, rng=rng)
        intervals = result.conf_int(0.95)
        free = [name for name in result.params if name not in self.fixed]
        return Estimate(
            params={name: result.params[name] for name in free},
            stderr={name: result.stderr.get(name, math.nan) for name in free},
            lower={name: intervals[name][0] for name in free if name in intervals},
            upper={name: intervals[name][1] for name in free if name in intervals},
            status=result.status,
            objective=result.objective,
            message=result.message,
        )

    @staticmethod
    def warm_up() -> None:
        from mcstudy.estimators import warm_up

        warm_up()


def is_method(spec: Any) -> bool:
    return any(cls.__module__.startswith("mcstudy.estimators") for cls in type(spec).__mro__)


def named(label: str, name: str, options: Mapping[str, Any]) -> Any:
    """The method `name` with all its options, for the estimator that is called `label`."""
    from mcstudy.estimators import method

    try:
        return method(name, **options)
    except (TypeError, ValueError) as error:
        raise StudyError(f"estimator {label!r}: {error}") from error


def resolve(name: str, spec: Any) -> Any:
    """A method with all its options, or the user's function."""
    if isinstance(spec, str):
        return named(name, spec, {})
    if not (is_method(spec) or callable(spec)):
        raise StudyError(
            f"estimator {name!r} must be a method's name or a function of the sample, not {spec!r}."
        )
    return spec


def bind(
    spec: Any, model: Any, fixed: Mapping[str, float], start: Mapping[str, float] | None
) -> Estimator:
    """The estimator for one scenario. Raises ValueError if the method does not apply."""
    if not is_method(spec):
        estimator: Estimator = spec
        return estimator
    family = type(models.bare(model))
    if not models.is_ours(model):
        raise ValueError(
            f"the method {spec.name!r} fits mcstudy's own models, and {family.__name__} is not "
            "one. Give a function of the sample instead."
        )
    spec.check(family, fixed)
    try:
        family(**{**model.params, **(start or {}), **fixed})
    except ValueError as error:
        raise ValueError(f"`fixed` or `start_offset` is impossible: {error}") from error
    return _Fitter(spec, family, fixed, start)


def record(spec: Any) -> Any:
    """What decides the estimator's results."""
    if is_method(spec):
        return {"method": spec.name, "options": describe(spec.options)}
    return {"definition": describe(spec)}
