"""From a store's config back to the arguments of `Study`, and to the samples that it began with."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcstudy.api import grids, methods, models
from mcstudy.specification import Specification, StoreConfig, is_users
from mcstudy.study.design import Design
from mcstudy.study.errors import StudyError
from mcstudy.study.store.record import described, differences

log = logging.getLogger(__name__)


def arguments(stored: StoreConfig) -> dict[str, Any]:
    """Raises StudyError for the user's own code, of which a store has only a digest."""
    found = stored.arguments() | {"n": stored.sizes, "replications": stored.replications}
    found["scenarios"] = {
        grids.labelled(name, stored.factors.get(name, {})): _model(name, entry)
        for name, entry in stored.scenarios.items()
    }
    found["estimators"] = {
        _label(stored, name): _method(name, entry)
        for name, entry in stored.estimators.items()
        if not stored.is_retired(name)
    }
    found["estimands"] = {k: _estimand(k, entry) for k, entry in stored.fitting.estimands.items()}
    del found["measures"]  # the user's own code too, but no fit depends on it
    if precision := stored.precision:
        found["precision"] = precision["targets"]
        found["replications"] = max(precision["maximum"], stored.replications)
    return found


def check(stored: Specification, rebuilt: Specification) -> None:
    """Raise unless the rebuilt settings are the stored ones. A revised method may differ."""
    lines: list[str] = []
    record = stored.record()
    for key, value in described(rebuilt.record()).items():
        if key != "estimators":
            lines += differences(record[key], value, False, key)
    for name, entry in rebuilt.estimators.items():
        if (old := stored.estimators[name])["revision"] == entry["revision"]:
            lines += differences(old["options"], entry["options"], False, name)
    if lines:
        raise StudyError("; ".join(lines))


def with_samples_of(path: Path, design: Design) -> Design:
    """A store keeps the samples that it began with, though a sampler has since been revised."""
    from mcstudy.study.store.contents import stored_config

    stored = stored_config(path).scenarios
    scenarios, entries = dict(design.scenarios), dict(design.specification.scenarios)
    for name in scenarios.keys() & stored.keys():
        model = models.as_begun(scenarios[name].model, stored[name])
        if model is not scenarios[name].model:
            scenarios[name] = replace(scenarios[name], model=model)
            entries[name] = models.record(model, entries[name]["params"])
    specification = replace(design.specification, scenarios=entries)
    return replace(design, scenarios=scenarios, specification=specification)


def _model(name: str, entry: Mapping[str, Any]) -> Any:
    if is_users(entry):
        raise _not_ours(f"the model of scenario {name!r}")
    if inner := entry.get("innovation"):
        from mcstudy.processes import GARCH

        innovation = models.family_named(inner["model"])(**inner["params"])
        law: Any = GARCH(**entry["params"], innovation=innovation)
    else:
        law = models.family_named(entry["model"])(**entry["params"])
    if entry["sampler"] != "auto" or entry["sampler_options"]:
        law = models.with_sampler(law, entry["sampler"], **_value(entry["sampler_options"]))
    return models.as_begun(law, entry)


def _label(stored: StoreConfig, name: str) -> str:
    if name not in stored.variant_of:
        return name
    return grids.variant(name, stored.variant_of[name], stored.options[name])


def _method(name: str, entry: Mapping[str, Any]) -> Any:
    if is_users(entry):
        raise _not_ours(f"estimator {name!r}" if "definition" in entry else "a score")
    if "family" in entry:
        raise _not_ours(f"the family that {name!r} fits")
    method = methods.named(name, entry["method"], _value(entry["options"]))
    if method.revision != entry["revision"]:
        log.warning("the store has revision %s of %s, not this one", entry["revision"], name)
    return method


def _estimand(name: str, entry: Any) -> Any:
    from mcstudy.estimators.inference.estimands import Named

    if not isinstance(entry, Mapping) or entry.get("class") != Named.__name__:
        raise _not_ours(f"estimand {name!r}")
    return Named(**entry["attributes"])


def _value(described: Any) -> Any:
    if isinstance(described, Mapping):
        return {key: _value(item) for key, item in described.items()}
    if isinstance(described, list):
        return tuple(map(_value, described))
    return float(described) if described in ("inf", "-inf", "nan") else described


def _not_ours(what: str) -> StudyError:
    return StudyError(
        f"{what} is your own code, which a store does not hold. Build the Study as you did "
        "for the run."
    )
