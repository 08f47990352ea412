"""What a study estimates: the parameters, in some convention, and functions of the law."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from mcstudy.analysis.levels import critical_value
from mcstudy.api import arguments, methods, models
from mcstudy.api.models import FunctionModel, ScipyModel
from mcstudy.protocols import Estimate
from mcstudy.study.errors import StudyError
from mcstudy.study.run.outcome import OTHER_FAMILY
from mcstudy.study.store.record import UsersCode

_SHARED = ("mean", "variance", "quantile_0.01")  # for another family, unless the user chooses
# The estimands behind `ScipyModel.summaries`.
_SUMMARIES = {"mean": "mean", "variance": "variance", "std": "std", "median": "quantile_0.5"}


@dataclass(frozen=True)
class FittedLaw(Estimate):
    """An estimate with the law that it describes."""

    law: Any = field(default=None, repr=False, compare=False)

    def with_intervals(self, ends: Mapping[str, tuple[float, float]]) -> FittedLaw:
        lower, upper = ({name: ends[name][side] for name in self.params} for side in (0, 1))
        return replace(self, lower=lower, upper=upper)


@dataclass(frozen=True)
class Targets:
    """Holds no true value, so an estimator may keep it."""

    convention: str
    estimands: Mapping[str, Callable[[Any], float]]
    with_parameters: bool  # false where another family is fitted than the one drawn

    def _converted(self, model: Any) -> Any:
        from mcstudy.laws import to_convention

        return to_convention(model, self.convention)

    def values(self, model: Any) -> dict[str, float]:
        params = {}
        if self.with_parameters:
            plain = self.convention == "massing"
            params = dict(model.params if plain else self._converted(model).params)
        if clash := [name for name in self.estimands if name in params]:
            raise ValueError(f"the estimand {clash[0]!r} has the name of a parameter")
        return params | {name: _value(f, model) for name, f in self.estimands.items()}

    def truth(self, scenario: str, model: Any) -> dict[str, float]:
        if isinstance(model, FunctionModel):
            return {}
        try:
            values = self.values(models.bare(model))
            if isinstance(model, ScipyModel) and not self.estimands:
                values |= model.summaries()
        except (ValueError, ArithmeticError, AttributeError, TypeError) as error:
            raise StudyError(f"scenario {scenario!r}: {error}") from error
        return models.true_values(scenario, values)

    def estimated(self, model: Any, fixed: Collection[str]) -> list[str]:
        """The reported parameters that depend on one that is free."""
        if not self.with_parameters:
            return []
        if self.convention == "massing":
            return [name for name in model.params if name not in fixed]
        converted, free = self._converted(model), [name not in fixed for name in model.params]
        moving = converted.jacobian[:, free].any(axis=1)
        return [name for name, moves in zip(converted.params, moving, strict=True) if moves]

    def estimate(
        self, fit: Any, level: float, intervals: str | None = None, omit: Collection[str] = ()
    ) -> FittedLaw:
        """What a `Fit` says of the targets. Its parameters get `intervals`, or its own kind."""
        values, errors, ends = {}, {}, {}
        if names := self.estimated(fit.law, [*fit.fixed, *omit]):
            all_values, all_errors = fit._converted(self.convention)
            values = {name: all_values[name] for name in names}
            errors = {name: all_errors[name] for name in names}
            if (intervals := intervals or fit._method.intervals) != "wald":
                ends = fit.conf_int(level, intervals, params=names, convention=self.convention)
        for name, function in self.estimands.items():
            values[name], errors[name] = fit.estimand(function)
        z = critical_value(level)
        ends = {k: (v - z * errors[k], v + z * errors[k]) for k, v in values.items()} | ends
        answer = FittedLaw(values, errors, status=fit.status, objective=fit.objective, law=fit.law)
        return replace(answer.with_intervals(ends), message=fit.message)

    def domains(self, model: Any) -> dict[str, tuple[float, float]]:
        law = models.bare(model)
        ranges = getattr(law, "domains", {}) if self.with_parameters else {}
        if ranges and self.convention != "massing":
            from mcstudy.laws.conventions import paper_domains

            ranges = paper_domains(type(law), self.convention)
        return {name: (float(domain.low), float(domain.high)) for name, domain in ranges.items()}

    def bounds(
        self, model: Any, sizes: Sequence[int], fixed: Sequence[str]
    ) -> tuple[dict[int, Mapping[str, float]], str]:
        """The Cramér-Rao bounds for each n and, where the model refuses them, its reason."""
        law = models.bare(model)
        if not hasattr(law, "cramer_rao"):
            return {}, ""
        try:
            if models.is_ours(law):
                single = self._unit_bounds(law, fixed)
                return {n: {k: sd / math.sqrt(n) for k, sd in single.items()} for n in sizes}, ""
            options = {"fixed": tuple(fixed)} if fixed else {}
            found = {n: law.cramer_rao(n, **options) for n in sizes}
        except ValueError as error:
            return {}, str(error)
        return {n: {p: sd for p, sd in found[n].items() if p not in fixed} for n in sizes}, ""

    def _unit_bounds(self, law: Any, fixed: Sequence[str]) -> dict[str, float]:
        from mcstudy.estimators.inference.estimands import natural_gradient

        fixed = fixed if self.with_parameters else ()  # else they are the other family's
        slopes = {}
        if self.with_parameters:
            converted = self._converted(law)
            rows = dict(zip(converted.params, converted.jacobian, strict=True))
            slopes = {name: rows[name] for name in self.estimated(law, fixed)}
        slopes |= {name: natural_gradient(f, law, fixed) for name, f in self.estimands.items()}
        root = law._bound_root(1, fixed)
        return {name: float(np.linalg.norm(row @ root)) for name, row in slopes.items()}


@dataclass(frozen=True)
class FitReader:
    """A user's estimator may return a `Fit` as it is. The engine calls this; no estimator does."""

    targets: Targets
    level: float
    model: Any
    truth: Collection[str]  # the names that have a true value
    tested: Collection[str]

    def __call__(self, answer: Any) -> Any:
        if not methods.is_fit(answer):
            return answer
        compared = self.targets.with_parameters and self.truth
        if compared and models.is_of_another_family(answer.law, self.model):
            return self._of_another_family(answer)
        return self.targets.estimate(answer, self.level)

    def _of_another_family(self, fit: Any) -> FittedLaw:
        """Its parameters mean something else than the true ones, whatever their names."""
        # One that is only tested is compared with no true value, so it can stay.
        omit = [p for p in fit.law.params if p in self.truth or p not in self.tested]
        estimands, notes = dict(self.targets.estimands), [OTHER_FAMILY, fit.message]
        if isinstance(self.model, ScipyModel) and not estimands:
            estimands = _summaries(fit.law, self.truth)
            if lacking := [x for x in _SUMMARIES if x in self.truth and x not in estimands]:
                notes.append(f"the fitted law has no {', '.join(lacking)}")
        answer = Targets("massing", estimands, True).estimate(fit, self.level, omit=omit)
        return replace(answer, message="; ".join(filter(None, notes)))


def _summaries(law: Any, wanted: Collection[str]) -> dict[str, Callable[[Any], float]]:
    """Those that the law has: nobody asked for them, so an infinite one must not fail its fit."""
    from mcstudy.estimators.inference.estimands import estimand

    found = {}
    for name, spec in _SUMMARIES.items():
        with suppress(ValueError, ArithmeticError):
            if name in wanted and math.isfinite(estimand(spec)(law)):
                found[name] = estimand(spec)
    return found


def _value(estimand: Callable[[Any], float], model: Any) -> float:
    """The user's own function of a SciPy law gets the law as SciPy made it."""
    from mcstudy.estimators.inference.estimands import Named

    unwrap = isinstance(model, ScipyModel) and type(estimand) is not Named
    return estimand(model.law if unwrap else model)


def record_estimand(function: Callable[[Any], float]) -> Any:
    from mcstudy.estimators.inference.estimands import Named

    if type(function) is Named:
        return {"class": Named.__name__, "attributes": asdict(function)}
    return UsersCode(function)


def resolve_estimands(specs: Any, other_family: bool) -> dict[str, Callable[[Any], float]]:
    if not specs and not other_family:
        return {}
    from mcstudy.estimators.inference.estimands import estimand

    specs = [specs] if isinstance(specs, str) else specs or _SHARED
    if isinstance(specs, list | tuple):
        specs = {getattr(spec, "__name__", str(spec)): spec for spec in specs}
    try:
        return {name: estimand(spec) for name, spec in arguments.named("estimands", specs).items()}
    except ValueError as error:
        raise StudyError(str(error)) from error
