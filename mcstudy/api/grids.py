"""Scenarios from factors, and estimators from options: one for each combination of levels."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mcstudy.api import methods
from mcstudy.api.models import FunctionModel, draws_samples
from mcstudy.study.design import Variant
from mcstudy.study.errors import StudyError, check, unknown
from mcstudy.study.store.layout import variable_name

Levels = dict[str, Any]  # factor -> its level
Maker = Callable[[str, Levels], Any]  # a scenario's name and levels -> its model
Exclusion = Iterable[Mapping[str, Any]] | Callable[..., Any] | None
_BY_KEYWORD = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


class ScenarioName(str):
    """A name that carries its levels, so that they outlive any merging or filtering of dicts."""

    levels: Levels
    excludes: Callable[[int], bool] | None = None  # whether it is left out at an n
    maker: Maker  # of its grid's model at any levels
    model: Any = None  # what that made of these; a dict may since have got another


class VariantName(str):
    """Likewise for an estimator."""

    variant: Variant


def grid(model: Callable[..., Any], /, exclude: Exclusion = None, **levels: Any) -> dict[str, Any]:
    """Make the `scenarios` of a Study: one for each combination of the factors' levels.

    The factors become coordinates of the results, also after grids are joined with `|`.

    Parameters
    ----------
    model : callable
        A function of `n`, `rng` and the keywords; or a class or a function that makes a model from
        the keywords, such as `CTS` or `scipy.stats.norm`.
    exclude : list of mapping, or callable, optional
        Combinations to leave out, each of some factors, as in `[{"shift": 0, "sd": 4}]`. Or a
        function that takes factors by name, and is true for those to leave out. Either may name
        the study's `n` too.
    **levels
        A list, tuple, range or array is a factor, of numbers, strings, booleans, None, or tuples or
        lists of those. Anything else is a constant, which is not in the names.

    Returns
    -------
    dict
        Name -> model. A name holds the factors' levels, and seeds the scenario's samples.

    Raises
    ------
    StudyError
        If the model refuses a combination, or none is left.

    Examples
    --------
    >>> import mcstudy
    >>> from scipy import stats
    >>> list(mcstudy.grid(stats.norm, loc=[0, 1], scale=[1, 4], exclude=[{"loc": 1, "scale": 4}]))
    ['loc=0,scale=1', 'loc=0,scale=4', 'loc=1,scale=1']
    """
    if not callable(model):
        raise StudyError(f"grid needs a function or a class that takes the levels, not {model!r}.")
    given, factors = _spanned("factor", levels)
    scenarios: dict[str, Any] = {}
    maker = partial(_made_at, model, given)
    for point in combinations(factors, exclude):
        name = labelled(scenario_name(point) or "base", point)
        name.excludes = excluded_sizes(factors, exclude, point)
        name.maker, name.model = maker, maker(name, point)
        scenarios[name] = name.model
    return scenarios


def _made_at(model: Callable[..., Any], given: Levels, name: str, levels: Levels) -> Any:
    return made(name, model, given | levels)


def makers(scenarios: Mapping[str, Any]) -> dict[str, Maker]:
    """Of the scenarios that are as a grid made them."""
    return {
        str(name): name.maker
        for name, model in scenarios.items()
        if isinstance(name, ScenarioName) and name.model is model
    }


def variants(estimator: Any, /, exclude: Exclusion = None, **options: Any) -> dict[str, Any]:
    """Make `estimators` of a Study: one for each combination of an estimator's options.

    The options become coordinates of the results along `estimator`, and axes of tables and plots.
    Join the dict to other estimators with `|`.

    Parameters
    ----------
    estimator : callable or str
        A function of the sample and the keywords, a class that makes an estimator from the
        keywords, or a named method.
    exclude : list of mapping, or callable, optional
        Combinations to leave out, as in `grid`.
    **options
        A list, tuple, range or array has an option's levels, as in `grid`. Anything else is a
        constant, which is not in the names.

    Returns
    -------
    dict
        Name -> estimator.

    Raises
    ------
    StudyError
        If the estimator has no such option, or no combination is left.

    Examples
    --------
    >>> import mcstudy
    >>> from scipy import stats
    >>> def trimmed(x, share):
    ...     return {"loc": stats.trim_mean(x, share)}
    >>> list(mcstudy.variants(trimmed, share=[0, 0.1]))
    ['trimmed(share=0)', 'trimmed(share=0.1)']
    """
    if isinstance(estimator, str) or methods.is_method(estimator):
        function = getattr(estimator, "name", estimator)
    else:
        function = FunctionModel(methods.resolve("variants", estimator)).name
    spanned = variant_options(function, options, exclude)
    return {name: _with_options(name, estimator, own) for name, own in spanned.items()}


def variant_options(
    function: str, options: Mapping[str, Any], exclude: Exclusion = None
) -> dict[str, Levels]:
    """Each variant's name, and all its options."""
    given, factors = _spanned("option", options)
    points = combinations(factors, exclude)
    if excluded_sizes(factors, exclude, points[0]):
        raise StudyError("the `exclude` of variants cannot name n: each is run at every n.")
    return {
        variant(f"{function}({scenario_name(x)})", function, x) if x else function: given | x
        for x in points
    }


def variant(name: str, function: str, options: Levels) -> VariantName:
    key = VariantName(name)
    key.variant = Variant(function, options)
    return key


def _with_options(name: str, estimator: Any, options: Mapping[str, Any]) -> Any:
    if isinstance(estimator, str) or methods.is_method(estimator):
        return methods.named(name, estimator, options)
    try:
        _check_keywords("estimator", estimator, options)
        if isinstance(estimator, type):
            return estimator(**options)
        return partial(estimator, **options)
    except (TypeError, ValueError) as error:
        raise StudyError(f"estimator {name!r}: {error}") from error


def _spanned(kind: str, values: Mapping[str, Any]) -> tuple[Levels, dict[str, list[Any]]]:
    """All the keywords, and the checked levels of those that have several."""
    given = {key: _python(value) for key, value in values.items()}
    several = {key: x for key, x in given.items() if isinstance(x, list | tuple | range)}
    return given, {key: _levels(kind, key, x) for key, x in several.items()}


def scenario_name(levels: Mapping[str, Any]) -> str:
    """Names seed the samples, so neither the keys' order nor 1 against 1.0 may matter."""
    return ",".join(f"{key}={_text(levels[key])}" for key in sorted(levels))


def labelled(name: str, levels: Levels) -> ScenarioName:
    key = ScenarioName(name)
    key.levels = levels
    return key


def levels_of(name: str) -> Levels:
    return dict(name.levels) if isinstance(name, ScenarioName) else {}


def _is_level(value: Any) -> bool:
    """Whether its text tells it from any other, and is the same in every process."""
    if isinstance(value, tuple | list):
        return all(map(_is_level, value))
    return value is None or (isinstance(value, str | int | float) and value == value)


def excluded_sizes(
    factors: Mapping[str, list[Any]], exclude: Exclusion, point: Levels
) -> Callable[[int], bool] | None:
    """Whether this combination is left out at an n. None if `exclude` does not name n."""
    is_excluded, names_n = _exclusion(exclude, factors)
    return (lambda n: is_excluded(point | {"n": n})) if names_n else None


def combinations(factors: Mapping[str, list[Any]], exclude: Exclusion) -> list[Levels]:
    """All but those that are excluded whatever n is. The last factor changes fastest."""
    is_excluded, _ = _exclusion(exclude, factors)
    points = (dict(zip(factors, values, strict=True)) for values in product(*factors.values()))
    if not (kept := [point for point in points if not is_excluded(point)]):
        raise StudyError("`exclude` leaves none of the grid's combinations.")
    return kept


def made(name: str, model: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """The model of scenario `name`: a function with these options, or what a factory returns."""
    is_function, own = draws_samples(model), sorted(options.keys() & {"n", "rng"})
    try:
        if own or not is_function or _is_factory(model, options):
            return model(**options)
        inspect.signature(model).bind(n=1, rng=None, **options)
    except (TypeError, ValueError) as error:
        if is_function and own:
            raise StudyError(f"scenario {name!r}: the study gives a model its {own[0]}.") from error
        _check_keywords("model", model, options)
        raise StudyError(f"scenario {name!r}: {error}") from error
    return partial(model, **options) if options else model


def _is_factory(function: Callable[..., Any], options: Mapping[str, Any]) -> bool:
    """Whether it can do without `n` and `rng`, and then gives a model."""
    try:
        inspect.signature(function).bind(**options)
        return hasattr(function(**options), "rvs")
    except Exception:  # a model's defaults need not work
        return False


def _check_keywords(kind: str, model: Callable[..., Any], options: Iterable[str]) -> None:
    try:
        parameters = inspect.signature(model).parameters.values()
    except ValueError:  # compiled functions may have no signature
        return
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        valid = [parameter.name for parameter in parameters if parameter.kind in _BY_KEYWORD]
        for key in options:
            if key not in valid:
                raise unknown(f"keyword of the {kind}:", key, valid)


def _python(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _level(value: Any) -> Any:
    value = _python(value)
    return type(value)(map(_level, value)) if type(value) in (tuple, list) else value


def _text(level: Any) -> str:
    """A tuple reads as a list, which is all that a config can write."""
    return str(_listed_level(_python(level))).removesuffix(".0")


def _listed_level(level: Any) -> Any:
    return list(map(_listed_level, level)) if type(level) in (tuple, list) else level


def _levels(kind: str, factor: str, values: Iterable[Any]) -> list[Any]:
    if factor == "n" and kind == "factor":
        raise StudyError("the factor 'n' is the sample size: give its levels to Study(n=[...]).")
    variable_name(kind, factor)
    found: dict[str, Any] = {}
    for level in map(_level, values):
        if not _is_level(level):
            raise StudyError(
                f"a level of {factor} must be a number (not NaN), a string, a boolean, None or a "
                f"tuple of those, not {level!r:.60}. Name such levels with strings, and look them "
                "up in your function."
            )
        if _text(level) in found:
            raise StudyError(f"the {kind} {factor} has the level {level!r} twice.")
        found[_text(level)] = level
    if not found:
        raise StudyError(f"the {kind} {factor} has no levels.")
    return list(found.values())


_Test = tuple[Callable[[Levels], bool], bool]  # of a combination; and whether it names n


def _exclusion(exclude: Exclusion, factors: Mapping[str, list[Any]]) -> _Test:
    """A rule that names n excludes no combination that lacks one."""
    return _test(exclude, factors) if callable(exclude) else _listed(exclude, factors)


def _test(function: Callable[..., Any], factors: Mapping[str, Any]) -> _Test:
    """The function gets the factors that it names."""
    parameters = inspect.signature(function).parameters
    needed = [k for k, x in parameters.items() if x.kind in _BY_KEYWORD and x.default is x.empty]
    for name in needed:
        if name not in (*factors, "n"):
            raise unknown("factor among the arguments of exclude:", name, [*factors, "n"])
    takes_all = any(x.kind is x.VAR_KEYWORD for x in parameters.values())
    names = {name for name in factors if takes_all or name in parameters} | {*needed}

    def is_excluded(point: Levels) -> bool:
        return names <= point.keys() and bool(function(**{name: point[name] for name in names}))

    return is_excluded, "n" in needed


def _listed(exclude: Any, factors: Mapping[str, list[Any]]) -> _Test:
    entries = [exclude] if isinstance(exclude, Mapping) else [] if exclude is None else exclude
    if not isinstance(entries, list | tuple) or not all(isinstance(x, Mapping) for x in entries):
        raise StudyError(f"exclude must be a list of mappings factor -> level, not {exclude!r}.")
    rules = [{k: _among(k, x, factors) for k, x in entry.items()} for entry in entries if entry]

    def is_excluded(point: Levels) -> bool:
        return any(all(k in point and _text(point[k]) in x for k, x in r.items()) for r in rules)

    return is_excluded, any("n" in rule for rule in rules)


def _among(factor: str, given: Any, factors: Mapping[str, list[Any]]) -> set[str]:
    """One level of the factor or several, as they are written in a name."""
    if factor not in (*factors, "n"):
        raise unknown("factor in exclude:", factor, [*factors, "n"])
    given, valid = _level(given), list(map(_text, factors.get(factor, ())))
    several = isinstance(given, list | tuple | range) and _text(given) not in valid
    levels = given if several else [given]
    if factor == "n":  # a run may well be at other sizes than these
        return {_text(check.whole("n in exclude", n, 1)) for n in levels}
    for text in (texts := list(map(_text, levels))):
        if text not in valid:
            raise unknown(f"level of {factor} in exclude:", text, valid)
    return set(texts)
