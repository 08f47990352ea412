"""How a model becomes a scenario: its truth and bounds, and the named methods bound to it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mcstudy.api import arguments, methods, models
from mcstudy.api.models import FunctionModel
from mcstudy.api.targets import FitReader, FittedLaw, Targets, record_estimand, resolve_estimands
from mcstudy.protocols import Estimate, Estimator, Model
from mcstudy.specification import Fitting
from mcstudy.study.design import Rules, Scenario
from mcstudy.study.errors import StudyError, check, unknown

_INTERVALS = ("wald", "transformed", "profile", "bootstrap")


class Recipe:
    """Checks a `Fitting` against a study's models and estimators, and resolves the names in it."""

    def __init__(
        self,
        given: Fitting,
        scenarios: Mapping[str, Model],
        truths: Mapping[str, Mapping[str, float]],
        specs: Mapping[str, Any],
        level: float,
        tested: tuple[str, ...],  # the names with a null value
    ) -> None:
        self.specs, self.level, self.tested = specs, level, tested
        functions = [name for name, x in scenarios.items() if isinstance(x, FunctionModel)]
        if functions and given.estimands:
            raise StudyError(
                f"estimands are functions of a law, and scenario {functions[0]!r} is a function "
                "that draws samples. Let it return its true values: Draw(sample, truth={...})."
            )
        self.family: Any = None if given.family is None else models.family_named(given.family)
        # A function may draw from the fitted family: the names in its truth say so.
        drawn = (type(models.as_law(model) or model) for model in scenarios.values())
        other = self.family is not None and not set(drawn) <= {self.family, FunctionModel}
        foreign = self.family if other or functions else None  # or the scenarios' records cover it
        self.users_family = foreign and models.definition(foreign)
        estimands = resolve_estimands(given.estimands, other)
        self.targets = Targets(given.convention, estimands, not other)

        names = truths.values() if self.family is None else [self.family.domains]
        parameters = list(dict.fromkeys(p for group in names for p in group))
        self.width = len(parameters) + len(estimands)  # of a fit, as far as it is known by now
        fixed = arguments.numbers("fixed", given.fixed, parameters)
        self.offsets = arguments.offsets(given.start, given.start_offset, parameters)
        refits = check.whole("bootstrap_replications", given.bootstrap_replications, 39)
        # In the form that a store keeps, where two ways to say the same are no conflict.
        self.fitting = replace(
            given,
            fixed=fixed,
            estimands={name: record_estimand(f) for name, f in estimands.items()},
            family=foreign and foreign.__name__,
            bootstrap_replications=refits,
            start_offset=(
                {name: offset for name, offset in self.offsets.items() if offset} or 0.0
                if isinstance(given.start_offset, Mapping)
                else float(given.start_offset)
            ),
        )
        self._check_together()

    def _check_together(self) -> None:
        intervals = self.fitting.intervals
        if intervals not in _INTERVALS:
            raise unknown("intervals", intervals, _INTERVALS)
        named = [spec for spec in self.specs.values() if methods.is_method(spec)]
        if not named and (self.fitting.fixed or self.offsets or self.family or intervals != "wald"):
            raise StudyError(
                "`fixed` and `start` act on named methods, as do `family` and `intervals`, "
                "and this study has none."
            )
        if self.offsets and not self.targets.with_parameters:
            raise StudyError("start=truth needs the family that is drawn from: no other has one.")
        if intervals == "profile" and not any(x.maximises_likelihood for x in named):
            raise StudyError("intervals=profile is for mle, which this study does not run.")
        if intervals == "profile" and self.targets.convention != "massing":
            raise StudyError("intervals=profile is for our own parameters: drop `convention`.")

    def scenario(
        self, name: str, model: Model, sizes: tuple[int, ...], factors: dict[str, Any]
    ) -> Scenario:
        if self.offsets and isinstance(model, FunctionModel):
            raise StudyError(f"start=truth needs a law, and scenario {name!r} is a function.")
        parameters = list(dict(model.params) if self.family is None else self.family.domains)
        fixed = {p: value for p, value in self.fitting.fixed.items() if p in parameters}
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
        if distance := _law_distance(law, self.targets, fixed):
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
            self.fitting.intervals,
            self.fitting.bootstrap_replications,
            self.level,
            tuple(spec.name for spec in self.specs.values() if methods.is_method(spec)),
        )


# A named method as an estimator of one scenario's targets.


@dataclass(frozen=True)
class MethodEstimator:
    """Holds the family and not the law: only `start` can tell it the truth."""

    method: Any
    family: Any
    fixed: Mapping[str, float]
    start: Mapping[str, float] | None
    targets: Targets
    intervals: str
    bootstrap_replications: int
    level: float
    study_methods: tuple[str, ...]  # by name: their kernels are compiled side by side

    def __call__(self, sample: Any, /, rng: Any = None) -> Estimate:
        from mcstudy.estimators import fit

        result = fit(sample, self.family, self.method, fixed=self.fixed, start=self.start, rng=rng)
        kind, note = "transformed" if self.intervals == "transformed" else None, ""
        if self.intervals == "profile" and self.method.maximises_likelihood:
            kind = "profile" if result.status.converged else None
            note = "" if kind else "Wald intervals, as a profile needs a maximum"
        answer = self.targets.estimate(result, self.level, kind)
        if self.intervals == "bootstrap":
            count = self.bootstrap_replications
            ends, note = result._bootstrap(self.targets.values, self.level, count, rng)
            answer = answer.with_intervals(ends)
        return replace(answer, message="; ".join(filter(None, [note, answer.message])))

    def warm_up(self) -> None:
        from mcstudy.estimators import warm_up

        warm_up(self.study_methods)


# How far a fitted law is from the true one. The engine measures it; no estimator sees it.


@dataclass(frozen=True)
class LawDistance:
    hellinger: Any
    family: Any  # that of the reported parameters, if there are any
    convention: str
    fixed: Mapping[str, float]

    def __call__(self, answer: Estimate) -> float:
        """NaN if the answer is no law."""
        law = answer.law if isinstance(answer, FittedLaw) else self._law(answer.params)
        return self.hellinger(law) if hasattr(law, "logpdf") else math.nan

    def _law(self, estimates: Mapping[str, float]) -> Any:
        """From estimates of all the free parameters, as a store holds them."""
        from mcstudy.laws.conventions import from_convention, paper_domains

        if self.family is None or (self.fixed and self.convention != "massing"):
            return None
        values = {**self.fixed, **estimates}
        try:
            names = paper_domains(self.family, self.convention)
            return from_convention(self.family, self.convention, {p: values[p] for p in names})
        except (KeyError, ValueError):
            return None


def _law_distance(model: Any, targets: Targets, fixed: Mapping[str, float]) -> LawDistance | None:
    """None unless the model is one of our laws."""
    if not (models.is_ours(model) and hasattr(law := models.bare(model), "logpdf")):
        return None
    from mcstudy.laws._core.hellinger import Hellinger

    family = type(law) if targets.with_parameters else None
    return LawDistance(Hellinger(law), family, targets.convention, fixed)
