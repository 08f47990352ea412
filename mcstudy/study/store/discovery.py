"""The labels and true values that only draws and fits can tell. The config keeps them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from mcstudy.analysis.series import NULL_HOLDS
from mcstudy.specification import StoreConfig
from mcstudy.study.design import Design
from mcstudy.study.plan import Results


def true_values(config: StoreConfig, design: Design, name: str) -> dict[str, float | None]:
    """Those of a scenario, as far as they are known."""
    return {**design.scenarios[name].truth, **config.drawn.get(name, {})}


def labels(config: StoreConfig, design: Design, scenarios: Iterable[str]) -> dict[str, Any]:
    """The parameters and outputs of the design's estimators in these scenarios."""
    found = {
        "parameter": [p for s in scenarios for p in true_values(config, design, s)],
        "output": [],
    }
    for name in design.estimators:
        for dim, names in config.returned.get(name, {}).items():
            found[dim] += names
    return {dim: list(dict.fromkeys(names)) for dim, names in found.items()}


def note(config: StoreConfig, design: Design, results: Results) -> dict[str, float] | None:
    """Add what these results tell to the config. None if that is nothing.

    Otherwise the true values that have turned out to vary, as the earlier fits had them.
    """
    batch, arrays = results.batch, results.arrays
    known, ended, news = true_values(config, design, batch.scenario), {}, False
    for name, values in zip(batch.parameters, arrays["drawn_truth"], strict=True):
        if (values := values[~np.isnan(values)]).size:
            before = known.get(name, float(values[0]))
            after = before if (values == before).all() else None
            if name not in known or after != before:
                if name in known and before is not None:
                    ended[name] = before
                config.drawn.setdefault(batch.scenario, {})[name] = known[name] = after
                news = True
    columns = {
        "parameter": (batch.parameters, ("estimate", "lower", "upper", "pvalue")),
        "output": (batch.outputs, ("extra",)),
    }
    for dim, (names, variables) in columns.items():
        if new := [name for name in names if name not in config.labels(dim)]:
            config.labels(dim).extend(new)
            news = True
        if free := [k for k, name in enumerate(names) if dim == "output" or name not in known]:
            given = np.any([~np.isnan(arrays[x][:, free]).all(axis=-1) for x in variables], axis=0)
            for estimator, row in zip(batch.estimators, given, strict=True):
                own = config.returned.setdefault(estimator, {}).setdefault(dim, [])
                new = [names[k] for k in np.compress(row, free) if names[k] not in own]
                own += new
                news |= bool(new)
    if not config.stated_null and not np.isnan(arrays[NULL_HOLDS]).all():
        config.stated_null = news = True
    for trait, estimator in results.traits:
        if (having := getattr(config, trait)) is not None and estimator not in having:
            having[:], news = sorted([*having, estimator]), True
    return ended if news else None
