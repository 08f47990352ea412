"""Scenarios from factors: one for each combination of their levels."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mcstudy.api.models import draws_samples
from mcstudy.study.errors import StudyError, unknown
from mcstudy.study.store.layout import variable_name

Levels = dict[str, Any]  # factor -> its level
Exclusion = Iterable[Mapping[str, Any]] | Callable[..., Any] | None
_BY_KEYWORD = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


class ScenarioName(str):
    """A name that carries its levels, so that they outlive any merging or filtering of dicts."""

    levels: Levels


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
        function that takes factors by name, and is true for those to leave out.
    **levels
        A list, tuple, range or array is a factor, of numbers, strings or booleans. Anything else is
        a constant, which is not in the names.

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
    given = {key: _python(value) for key, value in levels.items()}
    factors = {k: _levels(k, x) for k, x in given.items() if isinstance(x, list | tuple | range)}
    return {
        labelled(name := scenario_name(point) or "base", point): made(name, model, given | point)
        for point in combinations(factors, exclude)
    }


def scenario_name(levels: Mapping[str, Any]) -> str:
    """Names seed the samples, so neither the keys' order nor 1 against 1.0 may matter."""
    return ",".join(f"{key}={_text(levels[key])}" for key in sorted(levels))


def labelled(name: str, levels: Levels) -> ScenarioName:
    key = ScenarioName(name)
    key.levels = levels
    return key


def levels_of(name: str) -> Levels:
    return dict(name.levels) if isinstance(name, ScenarioName) else {}


def is_level(value: Any) -> bool:
    """Whether a coordinate can hold it."""
    return isinstance(value, str | int | float) and value == value


def combinations(factors: Mapping[str, list[Any]], exclude: Exclusion) -> list[Levels]:
    """All but the excluded ones. The last factor changes fastest."""
    is_excluded = _test(exclude, factors) if callable(exclude) else _listed(exclude, factors)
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
        _check_keywords(model, options)
        raise StudyError(f"scenario {name!r}: {error}") from error
    return partial(model, **options) if options else model


def _is_factory(function: Callable[..., Any], options: Mapping[str, Any]) -> bool:
    """Whether it can do without `n` and `rng`, and then gives a model."""
    try:
        inspect.signature(function).bind(**options)
        return hasattr(function(**options), "rvs")
    except Exception:  # a model's defaults need not work
        return False


def _check_keywords(model: Callable[..., Any], options: Iterable[str]) -> None:
    try:
        parameters = inspect.signature(model).parameters.values()
    except ValueError:  # compiled functions may have no signature
        return
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        valid = [parameter.name for parameter in parameters if parameter.kind in _BY_KEYWORD]
        for key in options:
            if key not in valid:
                raise unknown("keyword of the model:", key, valid)


def _python(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _text(level: Any) -> str:
    return str(_python(level)).removesuffix(".0")


def _levels(factor: str, values: Iterable[Any]) -> list[Any]:
    if factor == "n":
        raise StudyError("the factor 'n' is the sample size: give its levels to Study(n=[...]).")
    variable_name("factor", factor)
    found: dict[str, Any] = {}
    for level in map(_python, values):
        if not is_level(level):
            raise StudyError(
                f"a level of {factor} must be a number (not NaN), a string or a boolean, not "
                f"{level!r:.60}. Name such levels with strings, and look them up in the model."
            )
        if _text(level) in found:
            raise StudyError(f"the factor {factor} has the level {level!r} twice.")
        found[_text(level)] = level
    if not found:
        raise StudyError(f"the factor {factor} has no levels.")
    return list(found.values())


def _test(function: Callable[..., Any], factors: Mapping[str, Any]) -> Callable[[Levels], bool]:
    """The function gets the factors that it names."""
    parameters = inspect.signature(function).parameters
    for name, parameter in parameters.items():
        needed = parameter.kind in _BY_KEYWORD and parameter.default is parameter.empty
        if needed and name not in factors:
            raise unknown("factor among the arguments of exclude:", name, factors)
    takes_all = any(x.kind is x.VAR_KEYWORD for x in parameters.values())
    names = [name for name in factors if takes_all or name in parameters]
    return lambda point: bool(function(**{name: point[name] for name in names}))


def _listed(exclude: Any, factors: Mapping[str, list[Any]]) -> Callable[[Levels], bool]:
    entries = [exclude] if isinstance(exclude, Mapping) else [] if exclude is None else exclude
    if not isinstance(entries, list | tuple) or not all(isinstance(x, Mapping) for x in entries):
        raise StudyError(f"exclude must be a list of mappings factor -> level, not {exclude!r}.")
    rules = [{k: _among(k, x, factors) for k, x in entry.items()} for entry in entries if entry]
    return lambda point: any(all(_text(point[k]) in x for k, x in r.items()) for r in rules)


def _among(factor: str, given: Any, factors: Mapping[str, list[Any]]) -> set[str]:
    """One level of the factor or several, as they are written in a name."""
    if factor not in factors:
        raise unknown("factor in exclude:", factor, factors)
    given, valid = _python(given), list(map(_text, factors[factor]))
    texts = list(map(_text, given if isinstance(given, list | tuple | range) else [given]))
    for text in texts:
        if text not in valid:
            raise unknown(f"level of {factor} in exclude:", text, valid)
    return set(texts)
