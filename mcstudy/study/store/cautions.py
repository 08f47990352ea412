"""What a reader of a store's results must be warned of."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcstudy.analysis.reading import Reader, alone
from mcstudy.specification import StoreConfig
from mcstudy.study.errors import some
from mcstudy.study.store.record import DECISIVE, Versions

UNCHECKED = "unchecked_families"  # the attribute of a store that `unchecked` reads
_GLANCE = 100  # replications: enough to tell what an estimator returns

# A store keeps a caution's key, and the names of those that it is about.
SENTENCES = {
    "unrepeatable_model": (
        "The model of {names} is not a function of its `rng`: the same `rng` gave different "
        "samples. Workers may repeat each other's samples, which makes the Monte Carlo errors too "
        "small, and no sample can be replayed. Draw every random number from `rng`."
    ),
    "constant_model": (
        "The model of {names} ignores its `rng`, and gave the same sample in different "
        "replications. Draw every random number from `rng`."
    ),
    "unrepeatable_estimator": (
        "The result of {names} is not a function of the sample and `rng`: the same ones gave "
        "different results. Its fits cannot be replayed, nor checked against the store. Give it "
        "a parameter `rng`, draw every random number from that, and let no fit depend on another."
    ),
    "lost_truth": (
        "The true values or bounds of {names} were lost with a damaged file. Run the command of "
        "that study again to restore them."
    ),
}


def dimension(key: str) -> str:
    """That of the names in a caution."""
    return "estimator" if key == "unrepeatable_estimator" else "scenario"


def sentence(key: str, names: list[str]) -> str:
    kind = f"{dimension(key)}s" if len(names) > 1 else dimension(key)
    return SENTENCES[key].format(names=f"{kind} {some([repr(name) for name in names])}")


def cautions(reader: Reader) -> list[str]:
    """The sentences that stand at the top of every table of these results."""
    config = reader.config
    scenarios = [case.scenario for case in reader.cases.values()]
    shown = {"scenario": scenarios, "estimator": list(reader.labels("estimator"))}
    listed = json.loads(reader.attrs.get("versions", "{}"))
    versions = Versions(listed, config.fitted_with, shown["estimator"])
    return [
        *json.loads(reader.attrs.get("cautions", "[]")),
        *noted(config.cautions, shown),
        *_retired(config.estimators, shown["estimator"]),
        *(kept(edit) for edit in config.kept if edit["name"] in shown[edit["kind"]]),
        *other_families(reader),
        *mixed(versions.listed(shown["estimator"])),
    ]


def noted(stored: Mapping[str, list[str]], shown: Mapping[str, list[str]]) -> Iterator[str]:
    """The stored cautions about the scenarios and estimators that are shown."""
    for key, names in stored.items():
        if names := [name for name in names if name in shown[dimension(key)]]:
            yield sentence(key, names)


def kept(edit: Mapping[str, Any]) -> str:
    return (
        f"Some fits of {edit['kind']} {edit['name']!r} are older than a change "
        f"({some(edit['changes'], '; ')}). They were kept, as a recheck of {edit['rechecked']:,} "
        "of them gave the same results."
    )


def _retired(stored: Mapping[str, Any], shown: list[str]) -> Iterator[str]:
    for name in shown:
        if (entry := stored.get(name, {})).get("retired"):
            yield (
                f"{name} holds the fits of an earlier mcstudy: revision {entry['revision']} of the "
                f"method {entry['method']}. They are kept for comparison, and are not extended."
            )


def unchecked(attrs: Mapping[str, Any], config: StoreConfig) -> dict[str, list[str]]:
    """By scenario, the user's estimators whose fits are older than the check of a Fit's family.

    Until then, its parameters were stored under the true ones of the same name.
    """
    if UNCHECKED in attrs:
        return dict(json.loads(attrs[UNCHECKED]))
    if config.imported:
        return {}
    users = [name for name, entry in config.estimators.items() if "method" not in entry]
    return {name: list(users) for name in config.scenarios}


def other_families(reader: Reader) -> Iterator[str]:
    """A store cannot prove the fault: a `Fit` with fixed parameters may leave the same traces."""
    config = reader.config
    pairs = unchecked(reader.attrs, config)
    if not any(pairs.values()) or not all(x in reader for x in ("estimate", "stderr", "objective")):
        return
    estimators = reader.labels("estimator")
    suspects: dict[str, None] = {}
    parameters = [p not in config.fitting.estimands for p in reader.labels("parameter")]
    # The classes of ours that each estimator's code refers to.
    classes = {
        name: set(re.findall(r"the class mcstudy\.(\w+)", json.dumps(entry)))
        for name, entry in config.estimators.items()
    }
    for place, (scenario, _, _) in reader.cases.items():
        if not pairs.get(scenario) or not _has_family(model := config.scenarios[scenario]):
            continue
        estimate, stderr, objective = (
            np.isfinite(reader.read(name, alone(place), slice(_GLANCE))[(0,) * len(place)])
            for name in ("estimate", "stderr", "objective")
        )
        for e, name in enumerate(estimators):
            if name not in pairs[scenario]:
                continue
            like_a_fit = objective[e, 0]
            if classes[name]:
                if classes[name] <= {model["model"], "Estimate"}:
                    continue
                like_a_fit = like_a_fit | stderr[e].any(axis=0)  # a process has no objective
            if (like_a_fit & estimate[e, parameters].any(axis=0)).any():
                suspects[repr(name)] = None
    if suspects:
        yield (
            f"The parameter estimates of {some(list(suspects))} may be wrongly scored: an earlier "
            "mcstudy compared a Fit of another family with the true parameters of the same name. "
            "Estimands and the law error are right. Run the study again, which checks this and "
            "computes only such fits again."
        )


def _has_family(model: Mapping[str, Any]) -> bool:
    """Whether a scenario's entry is that of a law: ours, a user's or SciPy's."""
    return "sampler" in model or (bool(model["params"]) and "scipy" in json.dumps(model))


def mixed(listed: Mapping[str, list[str]]) -> Iterator[str]:
    if parts := [
        f"{name} ({', '.join(listed[package])})"
        for package, name in DECISIVE.items()
        if len(listed.get(package, ())) > 1
    ]:
        yield f"These fits come from different versions of {' and of '.join(parts)}."
