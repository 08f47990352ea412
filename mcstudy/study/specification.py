"""The specification of a study: its settings, and their JSON in a store's config.

A setting is declared here once, as a field with a default, under the name of its argument of
`Study`. From that it is written to a store, read back by `Study.from_store`, and is a key of the
command line. A store that is older than the setting has the default. The field belongs to
`Analysis` if a rerun may change it; any other is compared with the store's before fits are added.

The JSON is flat, and in the order of the fields. The command line reads this module before it loads
NumPy.
"""

from collections.abc import Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from typing import Any, Self


@dataclass(frozen=True, kw_only=True)
class Fitting:
    """What the named methods fit and report, and how. The engine only keeps and compares it.

    `Study` gathers its arguments in one as they were given. `api/recipe.py` checks that, and makes
    the one of a specification, which has the family's name and a record of each estimand.
    """

    fixed: Mapping[str, float] = field(default_factory=dict)
    estimands: Any = field(default_factory=dict)
    family: Any = None
    convention: str = "massing"
    intervals: str = "wald"
    bootstrap_replications: int = 199
    start: str = "data"
    start_offset: float | Mapping[str, float] = 0.0

    def record(self) -> dict[str, Any]:
        record = _values(self)
        if self.intervals != "bootstrap":  # it then decides nothing, and must cause no conflict
            record["bootstrap_replications"] = None
        return record


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """How fits become measures and a verdict. No fit is repeated when one of these changes."""

    count: str = "finite"
    rank_by: str | None = None
    null: Mapping[str, float] = field(default_factory=dict)
    # The user's own functions. A store has only their fingerprints.
    measures: Mapping[str, Any] = field(default_factory=dict)

    def record(self) -> dict[str, Any]:
        return _values(self)


@dataclass(frozen=True, kw_only=True)
class Specification:
    """All of a study but its extent: a rerun is free to ask for other n or replications."""

    seed: int
    level: float
    scenarios: Mapping[str, Any]  # name -> the record of all that decides its samples
    estimators: Mapping[str, Any]  # name -> the record of all that decides its fits
    fitting: Fitting = Fitting()
    analysis: Analysis = Analysis()

    @classmethod
    def read(cls, config: Mapping[str, Any]) -> Self:
        """That of a store with this config."""
        fitting, analysis = (
            Fitting(**_stored(Fitting, config)),
            Analysis(**_stored(Analysis, config)),
        )
        return cls(**_stored(cls, config), fitting=fitting, analysis=analysis)

    def record(self) -> dict[str, Any]:
        """The part of a store's config that decides the fits."""
        return _values(self) | self.fitting.record()

    def arguments(self) -> dict[str, Any]:
        """The value of each of `SETTINGS`."""
        values = _values(self) | _values(self.fitting) | _values(self.analysis)
        return {name: values[name] for name in SETTINGS}


def _fields(part: Any) -> list[Field[Any]]:
    """Without those that only hold other fields."""
    return [x for x in fields(part) if x.type not in (Fitting, Analysis)]


def _values(part: Any) -> dict[str, Any]:
    return {x.name: getattr(part, x.name) for x in _fields(part)}


def _stored(part: type, config: Mapping[str, Any]) -> dict[str, Any]:
    """A field that has a default keeps it where the config has no value."""
    return {
        x.name: config[x.name]
        for x in _fields(part)
        if config.get(x.name) is not None or (x.default is MISSING and x.default_factory is MISSING)
    }


# What holds for the whole study, by name.
SETTINGS = {
    x.name: x
    for part in (Specification, Fitting, Analysis)
    for x in _fields(part)
    if x.name not in ("scenarios", "estimators")
}
