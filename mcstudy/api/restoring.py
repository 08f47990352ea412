"""From a store's config back to the arguments of `Study`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mcstudy.api import methods, models
from mcstudy.study.errors import StudyError

_AS_STORED = (
    *("replications", "seed", "fixed", "start", "start_offset"),
    *("family", "convention", "intervals", "count"),
)


def arguments(config: Mapping[str, Any]) -> dict[str, Any]:
    """Raises StudyError for the user's own code, of which a store has only a digest."""
    found = {key: config[key] for key in _AS_STORED if key in config}
    found["n"] = config["sizes"]
    for key, rebuild in (("scenarios", _model), ("estimators", _method), ("estimands", _estimand)):
        found[key] = {name: rebuild(name, entry) for name, entry in config[key].items()}
    if config["bootstrap_replications"]:
        found["bootstrap_replications"] = config["bootstrap_replications"]
    if precision := config.get("precision"):
        found["precision"] = precision["targets"]
        found["replications"] = max(precision["maximum"], config["replications"])
    return found


def _model(name: str, entry: Mapping[str, Any]) -> Any:
    if "definition" in entry:
        raise _not_ours(f"the model of scenario {name!r}")
    law = models.family_named(entry["model"])(**entry["params"])
    if entry["sampler"] == "auto" and not entry["sampler_options"]:
        return law
    return models.with_sampler(law, entry["sampler"], **_value(entry["sampler_options"]))


def _method(name: str, entry: Mapping[str, Any]) -> Any:
    if "definition" in entry:
        raise _not_ours(f"estimator {name!r}")
    return methods.named(name, entry["method"], _value(entry["options"]))


def _estimand(name: str, entry: Any) -> Any:
    from mcstudy.estimators.estimands import Named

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
