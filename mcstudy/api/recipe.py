"""How a model becomes a scenario: its targets, truth and bounds, and the methods bound to it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar, cast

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
_OF_INNOVATIONS = ("quantile_0.01", "expected_shortfall_0.01")  # likewise, for GARCH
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

    def for_names(self, names: Collection[str]) -> Targets:
        """With those of the names, such as quantile_0.01, that stand for an estimand."""
        from mcstudy.estimators.inference.estimands import estimand

        found = {}
        for name in names:
            with suppress(ValueError):
                found[name] = estimand(_SUMMARIES.get(name, name))
        return replace(self, estimands={**found, **self.estimands})

    def truth(self, scenario: str, model: Any) -> dict[str, float]:
        if isinstance(model, FunctionModel):
            return {}
        try:
            if models.innovation(model) is None:
                values = self.values(models.bare(model))
            else:
                values = {**model.params, **self.values(models.estimated_law(model))}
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
        reported = self.with_parameters or models.innovation(model) is not None
        ranges = getattr(law, "domains", {}) if reported else {}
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


def _usual_estimands(scenarios: Collection[Any]) -> list[str]:
    """Those that every law has: nobody asked for them, so an infinite one must refuse no study."""
    from mcstudy.estimators.inference.estimands import estimand

    laws = [models.estimated_law(x) for x in scenarios if not isinstance(x, FunctionModel)]
    filtered = all(models.innovation(x) is not None for x in scenarios)
    found = []
    for name in _OF_INNOVATIONS if filtered else _SHARED:
        with suppress(ValueError, ArithmeticError, AttributeError):
            if laws and all(math.isfinite(estimand(name)(law)) for law in laws):
                found.append(name)
    return found


def resolve_estimands(specs: Any) -> dict[str, Callable[[Any], float]]:
    if not specs:
        return {}
    from mcstudy.estimators.inference.estimands import estimand

    specs = [specs] if isinstance(specs, str) else specs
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
        self.named = [spec for spec in specs.values() if methods.is_method(spec)]
        if functions and given.estimands and not self.named:
            raise StudyError(
                f"estimands are functions of a law, and scenario {functions[0]!r} is a function "
                "that draws samples. Let it return its true values: Draw(sample, truth={...})."
            )
        self.family: Any = None if given.family is None else models.family_named(given.family)
        # A function may draw from the fitted family: the names in its truth say so.
        drawn = {type(models.as_law(x) or x) for x in scenarios.values()} if self.named else set()
        drawn.discard(FunctionModel)
        other = self.family is not None and not drawn <= {self.family}
        own = [x for x in map(methods.families, self.named) if x is not None]
        foreign = self.family if other or functions else None  # or the scenarios' records cover it
        self.users_family = foreign and models.definition(foreign)
        innovations = [x for x in map(models.innovation, scenarios.values()) if x is not None]
        if innovations and given.convention != "massing":
            raise StudyError("no paper's `convention` covers GARCH.")
        needs_estimands = other or innovations or any(not x or drawn - {*x} or x[1:] for x in own)
        usual = _usual_estimands(scenarios.values()) if needs_estimands else ()
        estimands = resolve_estimands(given.estimands or usual)
        self.targets = Targets(given.convention, estimands, not other)

        names = truths.values() if self.family is None else [self.family.domains]
        parameters = list(dict.fromkeys(p for group in names for p in group))
        self.width = len(parameters) + len(estimands)  # of a fit, as far as it is known by now
        fitted = [*(x for group in own for x in group), *(() if self.family else innovations)]
        holdable = dict.fromkeys([*parameters, *(p for x in fitted for p in x.domains)])
        fixed = arguments.numbers("fixed", given.fixed, holdable)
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
        intervals, named = self.fitting.intervals, self.named
        if intervals not in _INTERVALS:
            raise unknown("intervals", intervals, _INTERVALS)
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
        filtered, targets = models.innovation(model) is not None, self.targets
        if filtered:
            if self.offsets or self.fitting.fixed.keys() & model.params.keys():
                raise StudyError(f"scenario {name!r}: GARCH's filter takes no `start` or `fixed`.")
            targets = replace(targets, with_parameters=False)  # the innovation's are not reported
        parameters = list(dict(model.params) if self.family is None else self.family.domains)
        fixed = {p: value for p, value in self.fitting.fixed.items() if p in parameters}
        free = [p for p in parameters if p not in fixed]
        if fixed and not free:
            raise StudyError(f"every parameter of scenario {name!r} is fixed.")
        if min(sizes) < len(free) and self.named:
            raise StudyError(
                f"n = {min(sizes)} is too small for the {len(free)} parameters of "
                f"scenario {name!r}."
            )
        truth = targets.truth(name, model)
        start = {p: model.params[p] + self.offsets[p] for p in free} if self.offsets else None
        # SciPy's laws are wrapped only for the named methods, which load ours in any case.
        law = (models.as_law(model) if self.named else None) or model
        estimators = {}
        for label, spec in self.specs.items():
            try:
                estimators[label] = spec
                if methods.is_method(spec):
                    estimators[label] = self._bind(spec, law, targets, start, min(sizes))
            except ValueError as error:
                raise StudyError(f"estimator {label!r} in scenario {name!r}: {error}") from error
        _check_unambiguous(self.fitting.fixed, estimators.values())
        bounds, note = targets.bounds(law, sizes, list(fixed))
        convert = FitReader(targets, self.level, model, tuple(truth), self.tested)
        rules = Rules(self.level, self.tested, convert)
        if distance := _law_distance(law, self.targets, fixed):
            count = len(free) if self.targets.with_parameters else len(model.params)
            rules = replace(rules, distance=distance, free_parameters=count)
        domains = targets.domains(law)
        return Scenario(model, estimators, truth, domains, bounds, note, sizes, rules, factors)

    def _bind(
        self, method: Any, model: Model, targets: Targets, start: dict[str, float] | None, n: int
    ) -> Estimator:
        """Raises ValueError if the method does not apply."""
        from mcstudy.estimators import method as resolved
        from mcstudy.estimators._core.volatility import FEWEST
        from mcstudy.estimators.two_steps import TwoSteps

        innovation, families = models.innovation(model), methods.families(method)
        drawn = type(models.bare(model) if innovation is None else innovation)
        is_law = models.is_ours(model) or isinstance(model, ScipyModel)
        if families is None:
            families = (self.family or drawn,)
            if self.family is None and not models.is_ours(model):
                raise ValueError(
                    f"the method {method.name!r} fits mcstudy's own models and SciPy's continuous "
                    f"laws, and {models.name_of(model)} is not one. Give a function of the sample "
                    "instead, or the `family` to fit."
                )
        elif len(families) != 1 or (is_law and families != (drawn,)):
            if start and families:
                raise ValueError("start=truth needs the family that is drawn from")
            targets = replace(targets, with_parameters=False)
        fixed: dict[str, float] = {}
        for family in families:
            own = {p: x for p, x in self.fitting.fixed.items() if p in family.domains}
            (method if len(families) == 1 else resolved("mle")).check(family, own)
            try:
                for name, value in {**(start or {}), **own}.items():
                    family.domains[name].checked(name, value)
            except ValueError as error:
                raise ValueError(f"`fixed` or `start_offset` is impossible: {error}") from error
            is_positive = not hasattr(family, "_chart") or family._chart.positive  # or a process
            if innovation is not None and is_positive:
                raise ValueError(f"{family.__name__} cannot fit residuals, which have both signs")
            fixed |= own
        estimator = MethodEstimator(
            method,
            families,
            fixed,
            start,
            targets,
            self.fitting.intervals,
            self.fitting.bootstrap_replications,
            self.level,
            tuple(spec.name for spec in self.named if methods.families(spec) != ()),
            by_names=not is_law,
            independent=not models.is_ours(model) or hasattr(models.estimated_law(model), "ppf"),
        )
        if innovation is not None and n < FEWEST:
            raise ValueError(f"GARCH's filter needs n = {FEWEST} or more, not {n}")
        return estimator if innovation is None else TwoSteps(estimator)


def _check_unambiguous(fixed: Collection[str], estimators: Iterable[Any]) -> None:
    """NTS's alpha is an index and NIG's a rate: only a location means the same in any family."""
    bound = (getattr(x, "second", x) for x in estimators) if fixed else ()
    families = {family for x in bound if isinstance(x, MethodEstimator) for family in x.families}
    for name in fixed:
        having = sorted({family.__name__ for family in families if name in family.domains})
        if len(having) > 1 and name not in ("mu", "loc"):
            raise StudyError(
                f"`fixed` would hold {name} in {' and in '.join(having)}, where it may mean "
                "different things. To hold it in one, make that estimator a function: "
                f"lambda x: mcstudy.fit(x, {having[0]}, fixed={{...}})."
            )


# A named method as an estimator of one scenario's targets.


@dataclass(frozen=True)
class MethodEstimator:
    """Holds the family and not the law: only `start` can tell it the truth."""

    method: Any
    families: tuple[Any, ...]  # several for `select`, and none for "empirical"
    fixed: Mapping[str, float]
    start: Mapping[str, float] | None
    targets: Targets
    intervals: str
    bootstrap_replications: int
    level: float
    study_methods: tuple[str, ...]  # by name: their kernels are compiled side by side
    by_names: bool  # the model is no law, so only its truth's names tell what to estimate
    independent: bool

    takes_true_names: ClassVar = True  # asks the engine for them

    def __call__(
        self, sample: Any, /, rng: Any = None, true_names: Collection[str] = ()
    ) -> Estimate:
        from mcstudy.estimators import fit

        targets = self.targets
        if self.by_names:
            parameters = self.families[0].domains if targets.with_parameters else ()
            targets = targets.for_names([name for name in true_names if name not in parameters])
        if not self.families:
            level = self.level if self.independent else None
            return cast(Estimate, self.method.estimate(sample, targets.estimands, level))
        if len(self.families) > 1:
            result, outputs, note = self.method.choose(sample, self.fixed)
            answer = self._answer(result, targets, rng)
            message = "; ".join(filter(None, [note, answer.message]))
            return replace(answer, extra=outputs, message=message)
        (family,) = self.families
        result = fit(sample, family, self.method, fixed=self.fixed, start=self.start, rng=rng)
        no_parameter = true_names and family.domains.keys().isdisjoint(true_names)
        if self.by_names and targets.estimands and no_parameter:
            targets = replace(targets, with_parameters=False)
        return self._answer(result, targets, rng)

    def _answer(self, result: Any, targets: Targets, rng: Any) -> Estimate:
        kind, note = {"transformed": "transformed", "bootstrap": "wald"}.get(self.intervals), ""
        if self.intervals == "profile" and self.method.maximises_likelihood:
            kind = "profile" if result.status.converged else None
            note = "" if kind else "Wald intervals, as a profile needs a maximum"
        answer = targets.estimate(result, self.level, kind)
        if self.intervals == "bootstrap":
            count = self.bootstrap_replications
            ends, note = result._bootstrap(targets.values, self.level, count, rng)
            answer = answer.with_intervals(ends)
        return replace(answer, message="; ".join(filter(None, [note, answer.message])))

    def warm_up(self) -> None:
        from mcstudy.estimators import warm_up

        if self.families:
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
