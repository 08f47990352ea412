"""How a model becomes a scenario: its targets, truth and bounds, and the methods bound to it."""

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
from mcstudy.protocols import Estimate, Estimator, Model
from mcstudy.specification import Fitting
from mcstudy.study.design import Rules, Scenario
from mcstudy.study.errors import StudyError, check, unknown
from mcstudy.study.run.outcome import OTHER_FAMILY
from mcstudy.study.store.record import UsersCode

# What a study estimates: the parameters, in some convention, and functions of the law.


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
        """What a `Fit` says of the targets. They get `intervals`, or its own kind."""
        values, errors, ends, notes = {}, {}, {}, {fit.message: None}
        if names := self.estimated(fit.law, [*fit.fixed, *omit]):
            all_values, all_errors = fit._converted(self.convention)
            values = {name: all_values[name] for name in names}
            errors = {name: all_errors[name] for name in names}
            if (kind := intervals or fit._intervals) != "wald":
                ends = fit.conf_int(level, kind, params=names, convention=self.convention)
        for name, function in self.estimands.items():
            values[name], errors[name] = estimate = fit.estimand(function)
            ends[name], caveat = fit._estimand_interval(function, estimate, level, intervals)
            notes[caveat] = None
        z = critical_value(level)
        ends = {k: (v - z * errors[k], v + z * errors[k]) for k, v in values.items()} | ends
        answer = FittedLaw(values, errors, status=fit.status, objective=fit.objective, law=fit.law)
        return replace(answer.with_intervals(ends), message="; ".join(filter(None, notes)))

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


# How a model becomes a scenario: its truth and bounds, and the named methods bound to it.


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
        kind, note = {"transformed": "transformed", "bootstrap": "wald"}.get(self.intervals), ""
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
