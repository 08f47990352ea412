"""The specification of a study, and the config in which a store keeps it as JSON.

A setting is declared here once, as a field with a default, under the name of its argument of
`Study`. From that it is written to a store, read back by `Study.from_store`, and is a key of the
command line. A store that is older than the setting has the default. The field belongs to
`Analysis` if a rerun may change it; any other is compared with the store's before fits are added.

The JSON is flat, and no other module knows its keys. The command line reads this one before it
loads NumPy.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from typing import Any, Self

from mcstudy._errors import StudyError, check

LEVEL = 0.95  # of intervals, unless a study says otherwise
FORMAT = "mcstudy"  # the attribute `format` of a store, and of a Dataset in its layout
# Marks a method of which nobody recorded whether it is ours or a user's subclass.
UNDESCRIBED = "undescribed"


@dataclass(frozen=True, kw_only=True)
class Fitting:
    """What the named methods fit and report, and how. The engine only keeps and compares it.

    `Study` gathers its arguments in one as they were given. `api/recipe.py` checks that, and makes
    the one of a specification, which has the family's name and a record of each estimand.
    """

    fixed: dict[str, float] = field(default_factory=dict)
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
    quantiles: Sequence[float] | None = None  # their probabilities, if the user chose any
    # The user's own functions. A store has only their fingerprints.
    measures: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        name = self.rank_by  # which names there are, only the results can tell
        if name is not None and not (isinstance(name, str) and name.removeprefix("-")):
            raise StudyError(f"rank_by must name a measure or an extra output, not {name!r}.")
        if (given := self.quantiles) is not None:
            each = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            checked = {check.probability("each of quantiles", p) for p in each}
            object.__setattr__(self, "quantiles", sorted(checked))


@dataclass(kw_only=True)
class Specification:
    """All of a study but its extent: a rerun is free to ask for other n or replications."""

    seed: int = 1
    level: float = LEVEL
    # Name -> the record of all that decides its samples, or its fits.
    scenarios: dict[str, Any] = field(default_factory=dict)
    estimators: dict[str, Any] = field(default_factory=dict)
    fitting: Fitting = Fitting()
    analysis: Analysis = Analysis()

    def record(self) -> dict[str, Any]:
        """The part of a store's config that decides the fits."""
        return _values(self, Specification) | self.fitting.record()

    def arguments(self) -> dict[str, Any]:
        """The value of each of `SETTINGS`."""
        values = _values(self) | _values(self.fitting) | _values(self.analysis)
        return {name: values[name] for name in SETTINGS}

    def has_prior(self, estimator: str) -> bool:
        return bool(self.estimators.get(estimator, {}).get("prior"))

    def is_retired(self, estimator: str) -> bool:
        """Whether it only holds old fits, so that none of its fits is still to do."""
        return bool(self.estimators.get(estimator, {}).get("retired"))


@dataclass(kw_only=True)
class StoreConfig(Specification):
    """A store's: the specification of all that it holds, its extent, and what the fits have told.

    The defaults are those of an empty store. Labels are in the order of the store's axes.
    """

    n: list[int] = field(default_factory=list)
    sizes: dict[str, list[int]] = field(default_factory=dict)  # the n of each scenario
    replications: int = 0
    parts: list[str] = field(default_factory=list)  # such as "3/10", if it holds no more than those
    inputs: dict[str, str] = field(default_factory=dict)  # digests of what those parts have read
    precision: dict[str, Any] | None = None  # the last run's targets, and whether they were met
    factors: dict[str, dict[str, Any]] = field(default_factory=dict)  # scenario -> factor -> level
    options: dict[str, dict[str, Any]] = field(default_factory=dict)  # variant -> option -> level
    variant_of: dict[str, str] = field(default_factory=dict)  # variant -> its function's name
    free_parameters: dict[str, int] = field(default_factory=dict)  # of each scenario's model
    # Variable -> its name in Zarr, where the file system would take its own name for another's.
    stored_as: dict[str, str] = field(default_factory=dict)

    parameters: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    # By scenario, each true value that came with a draw; None once two draws have differed in it.
    drawn: dict[str, dict[str, float | None]] = field(default_factory=dict)
    # By estimator and dimension: its parameters that have no true value, and its outputs.
    returned: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    stated_null: bool = False  # whether any draw has stated a null hypothesis
    # The estimators whose intervals rest on a `df`. Before format 3, nobody noted them.
    with_df: list[str] | None = field(default_factory=list)
    tests_of_zero: list[str] = field(default_factory=list)  # those that returned a statsmodels fit

    without_distances: list[str] = field(default_factory=list)  # scenarios with fits of format 1
    cautions: dict[str, list[str]] = field(default_factory=dict)  # a key -> whom it is about
    # The edits that `keep` accepted: the kind and name of what was edited, the changes, and the
    # number of fits that were rechecked.
    kept: list[dict[str, Any]] = field(default_factory=list)
    fitted_with: dict[str, Any] = field(default_factory=dict)  # package -> version -> estimators

    # Results that no run of ours made have no seed, and may have no sample size.
    imported: bool = False
    has_n: bool = True

    @classmethod
    def read(cls, attrs: Mapping[Any, Any]) -> Self:
        """From the attributes of a store or a Dataset, in any released format."""
        if attrs.get("format") != FORMAT or not (stored := json.loads(attrs.get("config", "{}"))):
            return cls(imported=True, with_df=None)
        config = cls(
            **_stored(cls, stored),
            fitting=Fitting(**_stored(Fitting, stored)),
            analysis=Analysis(**_stored(Analysis, stored)),
        )
        config.with_df = stored.get("with_df")
        config.without_distances = stored.get("without_distances", list(config.scenarios))
        config._add_revisions()
        return config

    def _add_revisions(self) -> None:
        """Format 1 had none, and kept a digest of the bytecode of our own estimands."""
        for entry in self.estimators.values():
            if "method" in entry and "revision" not in entry:
                entry |= {"revision": 1, UNDESCRIBED: True}
        for entry in self.scenarios.values():
            if "sampler" in entry:
                entry.setdefault("sampler_revision", 1)
        for entry in self.fitting.estimands.values():
            if isinstance(entry, dict) and entry.get("class") == "Named":
                entry.pop("code", None)

    def text(self) -> str:
        """The attribute `config`."""
        values = self.record() | _values(self.analysis) | _values(self)
        if self.imported:
            values["seed"] = None
        else:
            del values["imported"], values["has_n"]
        return json.dumps(values)

    def labels(self, dim: str) -> Any:
        """Its own list or mapping of those along a dimension, other than `replication`."""
        return self.n if dim == "n" else getattr(self, f"{dim}s")

    def void_pvalues(
        self, estimators: Iterable[str], parameters: Sequence[str]
    ) -> list[list[bool]]:
        """Which test 0 where the null value is another. There the interval is the test."""
        null = self.analysis.null
        return [
            [e in self.tests_of_zero and bool(null.get(p)) for p in parameters] for e in estimators
        ]

    def varying_truths(self, scenario: str) -> list[str]:
        return [name for name, value in self.drawn.get(scenario, {}).items() if value is None]


def is_users(entry: Mapping[str, Any]) -> bool:
    """Whether the entry of a scenario or an estimator stands for the user's own code."""
    return "definition" in entry or "scores" in entry


def _fields(part: Any) -> list[Field[Any]]:
    """Without those that only hold other fields."""
    return [x for x in fields(part) if x.type not in (Fitting, Analysis)]


def _values(part: Any, cls: type | None = None) -> dict[str, Any]:
    return {x.name: getattr(part, x.name) for x in _fields(cls or part)}


def _stored(part: type, config: Mapping[str, Any]) -> dict[str, Any]:
    """A field keeps its default where the config has no value."""
    return {x.name: config[x.name] for x in _fields(part) if config.get(x.name) is not None}


# What holds for the whole study, by name.
SETTINGS = {
    x.name: x
    for part in (Specification, Fitting, Analysis)
    for x in _fields(part)
    if x.name not in ("scenarios", "estimators")
}
