"""What a reader of a store's results must be warned of."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

from mcstudy.study.errors import some
from mcstudy.study.store.versions import DECISIVE, Versions
from mcstudy.study.store.views import View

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
    kind = dimension(key) + "s" * (len(names) > 1)
    return SENTENCES[key].format(names=f"{kind} {some([repr(name) for name in names])}")


def cautions(view: View) -> list[str]:
    """The sentences that stand at the top of every table of these results."""
    config = json.loads(view.attrs.get("config", "{}"))
    shown = {dim: view.table(dim).tolist() for dim in ("scenario", "estimator")}
    listed = json.loads(view.attrs.get("versions", "{}"))
    versions = Versions(listed, config.get("fitted_with", {}), shown["estimator"])
    return [
        *json.loads(view.attrs.get("cautions", "[]")),
        *noted(config.get("cautions", {}), shown),
        *_retired(config.get("estimators", {}), shown["estimator"]),
        *mixed(versions.listed(shown["estimator"])),
    ]


def noted(stored: Mapping[str, list[str]], shown: Mapping[str, list[str]]) -> Iterator[str]:
    """The stored cautions about the scenarios and estimators that are shown."""
    for key, names in stored.items():
        if names := [name for name in names if name in shown[dimension(key)]]:
            yield sentence(key, names)


def _retired(stored: Mapping[str, Any], shown: list[str]) -> Iterator[str]:
    for name in shown:
        if (entry := stored.get(name, {})).get("retired"):
            yield (
                f"{name} holds the fits of an earlier mcstudy: revision {entry['revision']} of the "
                f"method {entry['method']}. They are kept for comparison, and are not extended."
            )


def mixed(listed: Mapping[str, list[str]]) -> Iterator[str]:
    if parts := [
        f"{name} ({', '.join(listed[package])})"
        for package, name in DECISIVE.items()
        if len(listed.get(package, ())) > 1
    ]:
        yield f"These fits come from different versions of {' and of '.join(parts)}."
