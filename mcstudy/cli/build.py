"""A Config -> a Study."""

from __future__ import annotations

import inspect
import logging
import re
import sys
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from mcstudy.api import Study, grids, methods, models, with_sampler
from mcstudy.cli.schema import Config
from mcstudy.specification import SETTINGS
from mcstudy.study.errors import StudyError, unknown
from mcstudy.study.run.outcome import explain
from mcstudy.study.store.layout import variable_name

log = logging.getLogger(__name__)


def build(config: Config, config_dir: Path | None = None) -> Study:
    if not config.estimator:
        raise StudyError("the study has no estimator. Give +experiment=NAME or estimator=[mle].")
    folders = [Path.cwd()] if config_dir is None else [config_dir, Path.cwd()]
    specs = _scenarios(config, folders)
    sizes = {name: spec.pop("sample_size", config.n) for name, spec in specs.items()}
    for name, spec in specs.items():
        name.model = _model(name, spec, folders)
    arguments = {name: getattr(config, name) for name in (*SETTINGS, "replications")}
    arguments |= {  # what YAML cannot write as Python does
        "scenarios": {name: name.model for name in specs},
        "n": sizes,
        "estimators": _estimators(config, folders),
        "estimands": _estimands(config.estimands, folders),
        "family": _fitted_family(config.family, folders),
        "precision": _precision(config.precision),
        "measures": _functions("measures", config.measures, folders),
        "scores": _functions("scores", config.scores, folders),
        "shared": _functions("shared", config.shared, folders),
    }
    study = Study(**arguments)
    # What `replay` needs to import the user's code again.
    study._origin = {
        "config": {k: v for k, v in asdict(config).items() if k not in ("cluster", "part")},
        "config_dir": None if config_dir is None else str(config_dir.resolve()),
    }
    return study


def _fitted_family(spec: Any, folders: list[Path]) -> Any:
    return _target(spec["_target_"], folders) if _has_target(spec) else spec


def _precision(targets: Any) -> Any:
    """Hydra reads `precision.coverage.alpha=0.005` as nested keys; a Study wants dotted names."""
    if not isinstance(targets, dict):
        return targets
    flat: dict[str, Any] = {}
    for key, value in targets.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{name}": x for name, x in (_precision(value) or {}).items()}
        else:
            flat[key] = value
    return flat or None


def _estimands(specs: Any, folders: list[Path]) -> Any:
    if not isinstance(specs, dict):
        return specs
    functions = dict(specs)
    for name, spec in specs.items():
        if _has_target(spec):
            options = {key: value for key, value in spec.items() if key != "_target_"}
            functions[name] = partial(_target(spec["_target_"], folders), **options)
    return functions


def _functions(key: str, specs: Any, folders: list[Path]) -> dict[str, Any]:
    if specs and not (isinstance(specs, dict) and all(map(_has_target, specs.values()))):
        hint = " To choose among the measures in the table, use show=[...]."
        raise StudyError(
            f"each of {key} needs a _target_, as in {key}.NAME._target_=module.function."
            + (hint if key == "measures" else "")
        )
    return {k: _function(f"{key}.{k}", spec, folders) for k, spec in (specs or {}).items()}


def _scenarios(config: Config, folders: list[Path]) -> dict[grids.ScenarioName, dict[str, Any]]:
    """Each named scenario (or `model` alone) at each point of the grid."""
    for factor, values in config.grid.items():
        if not isinstance(values, list) or not values:
            raise StudyError(f"grid.{factor} must be a list of values, not {values!r}.")
    bases = {}
    for name, changes in (config.scenarios or {"": {}}).items():
        if not isinstance(changes, dict):
            raise StudyError(f"scenarios.{name} must hold keys of a model, not {changes!r}.")
        is_whole = changes.keys() & {"family", "_target_"}
        bases[name] = changes if is_whole else config.model | changes
    if config.exclude and not config.grid:
        raise StudyError("exclude leaves out points of a grid, and this study has none.")
    exclude = config.exclude
    if _has_target(exclude):
        options = {key: value for key, value in exclude.items() if key != "_target_"}
        exclude = partial(_target(exclude["_target_"], folders), **options)

    case = "case_" if "case" in config.grid else "case"
    coordinates = {case: case} if config.scenarios and config.grid else {}
    coordinates |= {key: _coordinate(key) for key in config.grid}
    specs: dict[grids.ScenarioName, dict[str, Any]] = {}

    def maker(name: str, levels: grids.Levels) -> Any:
        spec = bases[levels.get(case, "")] | {key: levels[coordinates[key]] for key in config.grid}
        return _model(name, {k: x for k, x in spec.items() if k != "sample_size"}, folders)

    cases = {case: list(bases)} if config.scenarios else {}
    for point in grids.combinations(cases | config.grid, exclude):
        levels = {coordinates[key]: point[key] for key in coordinates}
        excludes = grids.excluded_sizes(cases | config.grid, exclude, dict(point))
        named = point.pop(case, "")
        name = ",".join(filter(None, [named, grids.scenario_name(point)])) or "base"
        key = grids.labelled(name, levels)
        key.excludes, key.maker, specs[key] = excludes, maker, bases[named] | point
    return specs


def _coordinate(key: str) -> str:
    """A model's argument keeps its name in a grid, even if a store cannot have it as a factor."""
    try:
        return variable_name("factor", key)
    except StudyError:
        name = re.sub(r"\W", "_", key).strip("_") + "_"
        name = name if name.isidentifier() and name != "_" else f"factor_{name}"
        log.warning("a store has no room for a factor named %s: its coordinate is %s", key, name)
        return name


def _model(name: str, spec: dict[str, Any], folders: list[Path]) -> Any:
    params = dict(spec)
    sampler, options = params.pop("sampler", "auto"), params.pop("sampler_options", None) or {}
    if "_target_" in params:
        make = _target(params.pop("_target_"), folders)
        params.pop("_partial_", None)
    elif str(params.get("family")).lower() == "garch":
        from mcstudy.processes import GARCH

        make, inner = GARCH, params.pop("innovation", None)
        if not (isinstance(inner, dict) and inner.keys() & {"family", "_target_"}):
            raise StudyError(
                f"scenario {name!r}: garch needs a law as its innovation, as in "
                "model.innovation='{family:student_t,nu:5,mu:0,sigma:1}'."
            )
        del params["family"]
        params["innovation"] = _model(name, inner, folders)
    elif "family" in params:
        make = _family(params.pop("family"), params.pop("convention", "massing"), params)
    else:
        raise StudyError("the study has no model. Give +experiment=NAME or, say, model=cts.")
    model = grids.made(name, make, params)
    try:
        return with_sampler(model, sampler, **options) if sampler != "auto" or options else model
    except (TypeError, ValueError) as error:
        raise StudyError(f"scenario {name!r}: {error}") from error


def _family(name: Any, convention: Any, params: dict[str, Any]) -> Any:
    """What makes a model from these parameters, which are written in that convention."""
    from mcstudy.laws.conventions import from_convention, paper_domains

    family = models.family_named(name)
    try:
        valid = list(paper_domains(family, convention))
    except ValueError as error:
        raise StudyError(f"model.convention: {error}") from error
    for key, value in params.items():
        if key not in valid:
            others = ["sampler", "sampler_options", "convention", "sample_size"]
            raise unknown(f"{family.__name__} key", key, [*valid, *others])
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise StudyError(f"model.{key} must be a number, not {value!r}.")
    return lambda **values: from_convention(family, convention, values)


def _estimators(config: Config, folders: list[Path]) -> dict[str, Any]:
    """An estimator that has variants gives way to them."""
    variants = config.variants or {}
    if not isinstance(variants, dict) or not all(isinstance(x, dict) for x in variants.values()):
        raise StudyError("variants must be written as in variants.lasso.penalty=[0.01,0.1].")
    for name in variants.keys() - config.estimator.keys():
        raise unknown("estimator in variants:", name, config.estimator)
    return {
        label: _estimator(label, spec | options if isinstance(spec, dict) else spec, folders)
        for name, spec in config.estimator.items()
        for label, options in grids.variant_options(name, variants.get(name, {})).items()
    }


def _estimator(name: str, spec: Any, folders: list[Path]) -> Any:
    if not isinstance(spec, dict) or not spec.keys() & {"method", "_target_"}:
        raise StudyError(
            f"estimator.{name} is set, but {name!r} is not one of this study's estimators. "
            f"List it in estimator=[...], or define it with estimator.{name}.method=NAME."
        )
    options = dict(spec)
    if "_target_" not in options:
        if "family" in options:
            options["family"] = _fitted_family(options["family"], folders)
        if isinstance(options.get("families"), list):
            options["families"] = [_fitted_family(x, folders) for x in options["families"]]
        return methods.named(name, str(options.pop("method")), options)
    return _function(f"estimator {name!r}", spec, folders)


def _has_target(spec: Any) -> bool:
    return isinstance(spec, dict) and "_target_" in spec


def _function(what: str, spec: dict[str, Any], folders: list[Path]) -> Any:
    """The user's function of one argument, with its options."""
    options = dict(spec)
    target = _target(options.pop("_target_"), folders)
    options.pop("_partial_", None)  # Hydra's way to say what goes without saying here
    try:
        if isinstance(target, type):
            return target(**options)
        if options:
            inspect.signature(target).bind_partial(None, **options)
    except (TypeError, ValueError) as error:
        raise StudyError(f"{what}: {error}") from error
    return partial(target, **options) if options else target


def _target(name: Any, folders: list[Path]) -> Callable[..., Any]:
    """Import `module.name`, from the user's folders too."""
    sys.path.extend(str(f.resolve()) for f in folders if str(f.resolve()) not in sys.path)
    try:
        target: Callable[..., Any] = resolve_name(str(name))
    except (ImportError, AttributeError, ValueError) as error:
        raise StudyError(f"cannot import _target_ {name!r}: {explain(error)}") from error
    if not callable(target):
        raise StudyError(f"_target_ {name!r} is neither a function nor a class.")
    return target
