"""The settings that all scenarios share, and how they make a model into a scenario."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from mcstudy.api import methods, models
from mcstudy.api.law_distance import law_distance
from mcstudy.api.method_estimator import MethodEstimator
from mcstudy.api.models import FunctionModel
from mcstudy.api.targets import FitReader, Targets
from mcstudy.protocols import Estimator, Model
from mcstudy.study.design import Rules, Scenario
from mcstudy.study.errors import StudyError, unknown

_INTERVALS = ("wald", "transformed", "profile", "bootstrap")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    specs: dict[str, Any]
    sizes: dict[str, tuple[int, ...]]  # by scenario
    family: Any
    targets: Targets
    fixed: dict[str, float]
    offsets: dict[str, float]
    intervals: str
    bootstrap_replications: int
    level: float
    tested: tuple[str, ...]  # the names with a null value

    def __post_init__(self) -> None:
        if self.intervals not in _INTERVALS:
            raise unknown("intervals", self.intervals, _INTERVALS)
        named = [spec for spec in self.specs.values() if methods.is_method(spec)]
        if not named and (self.fixed or self.offsets or self.family or self.intervals != "wald"):
            raise StudyError(
                "`fixed` and `start` act on named methods, as do `family` and `intervals`, "
                "and this study has none."
            )
        if self.offsets and not self.targets.with_parameters:
            raise StudyError("start=truth needs the family that is drawn from: no other has one.")
        if self.intervals == "profile" and not any(x.maximises_likelihood for x in named):
            raise StudyError("intervals=profile is for mle, which this study does not run.")
        if self.intervals == "profile" and self.targets.convention != "massing":
            raise StudyError("intervals=profile is for our own parameters: drop `convention`.")

    def scenario(self, name: str, model: Model, factors: dict[str, Any]) -> Scenario:
        sizes = self.sizes[name]
        if self.offsets and isinstance(model, FunctionModel):
            raise StudyError(f"start=truth needs a law, and scenario {name!r} is a function.")
        parameters = list(dict(model.params) if self.family is None else self.family.domains)
        fixed = {p: value for p, value in self.fixed.items() if p in parameters}
        free = [p for p in parameters if p not in fixed]
        if fixed and not free:
            raise StudyError(f"every parameter of scenario {name!r} is fixed.")
        named = any(map(methods.is_method, self.specs.values()))
        if min(sizes) < len(free) and named:
            raise StudyError(
                f"n = {min(sizes)} is too small for the {len(free)} parameters of "
                f"scenario {name!r}."
            )
        truth = self.targets.truth(name, model)
        start = {p: model.params[p] + self.offsets[p] for p in free} if self.offsets else None
        # SciPy's laws are wrapped only for the named methods, which load ours in any case.
        law = (models.as_law(model) if named else None) or model
        estimators = {}
        for label, spec in self.specs.items():
            try:
                is_method = methods.is_method(spec)
                estimators[label] = self._bind(spec, law, fixed, start) if is_method else spec
            except ValueError as error:
                raise StudyError(f"estimator {label!r} in scenario {name!r}: {error}") from error
        bounds, note = self.targets.bounds(law, sizes, list(fixed))
        convert = FitReader(self.targets, self.level, model, tuple(truth), self.tested)
        rules = Rules(self.level, self.tested, convert)
        if distance := law_distance(law, self.targets, fixed):
            count = len(free) if self.targets.with_parameters else len(model.params)
            rules = replace(rules, distance=distance, free_parameters=count)
        domains = self.targets.domains(law)
        return Scenario(model, estimators, truth, domains, bounds, note, sizes, rules, factors)

    def _bind(
        self, method: Any, model: Model, fixed: dict[str, float], start: dict[str, float] | None
    ) -> Estimator:
        """Raises ValueError if the method does not apply."""
        family = self.family or type(models.bare(model))
        if self.family is None and not models.is_ours(model):
            raise ValueError(
                f"the method {method.name!r} fits mcstudy's own models and SciPy's continuous "
                f"laws, and {models.name_of(model)} is not one. Give a function of the sample "
                "instead, or the `family` to fit."
            )
        method.check(family, fixed)
        try:
            for name, value in {**(start or {}), **fixed}.items():
                family.domains[name].checked(name, value)
        except ValueError as error:
            raise ValueError(f"`fixed` or `start_offset` is impossible: {error}") from error
        return MethodEstimator(
            method,
            family,
            fixed,
            start,
            self.targets,
            self.intervals,
            self.bootstrap_replications,
            self.level,
            tuple(spec.name for spec in self.specs.values() if methods.is_method(spec)),
        )
