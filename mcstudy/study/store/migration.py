"""An older format's config, as today's format has it. The arrays need no change."""

from __future__ import annotations

from typing import Any

from mcstudy.analysis.levels import LEVEL

# Marks a method of which nobody recorded whether it is ours or a user's subclass.
UNDESCRIBED = "undescribed"


def upgraded(config: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no revisions, and kept a digest of the bytecode of our own estimands."""
    config.setdefault("level", LEVEL)
    config.setdefault("outputs", [])
    config.setdefault("stated_null", False)
    config.setdefault("with_df", None)  # before format 3, nobody noted which estimators gave one
    config.setdefault("without_distances", list(config["scenarios"]))
    for key in ("drawn", "returned", "factors", "measures", "null", "free_parameters"):
        config.setdefault(key, {})
    for entry in config["estimators"].values():
        if "method" in entry and "revision" not in entry:
            entry |= {"revision": 1, UNDESCRIBED: True}
    for entry in config["scenarios"].values():
        if "sampler" in entry:
            entry.setdefault("sampler_revision", 1)
    for entry in config["estimands"].values():
        if isinstance(entry, dict) and entry.get("class") == "Named":
            entry.pop("code", None)
    return config
