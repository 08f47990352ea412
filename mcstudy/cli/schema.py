"""The config's keys and types. The defaults are in conf/config.yaml."""

from copy import copy
from dataclasses import dataclass
from typing import Any, TypeVar

from mcstudy.specification import SETTINGS

_Class = TypeVar("_Class", bound=type)


@dataclass
class Cluster:
    kind: str
    workers: int | None = None
    address: str | None = None
    jobs: int | None = None
    cores: int | None = None
    memory: str | None = None
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    prologue: Any = None  # a line, or a list of lines
    directives: Any = None


def _with_other_settings(cls: _Class) -> _Class:
    """Add a key, with its type and default, for each setting of a study that the class lacks."""
    types = dict(cls.__annotations__)
    for name, setting in SETTINGS.items():
        if name not in types:
            types[name] = setting.type
            setattr(cls, name, copy(setting))
    cls.__annotations__ = types
    return cls


@dataclass
@_with_other_settings
class Config:
    """A setting of a study has a line here only if YAML writes it otherwise than Python."""

    description: str
    model: dict[str, Any]  # `family` or `_target_`, the parameters, `sampler`, and the like
    scenarios: dict[str, Any]  # name -> changes to `model`, or a model of its own
    grid: dict[str, Any]  # parameter -> values
    estimator: dict[str, Any]  # name -> `method` or `_target_`, and options
    n: Any  # int or list of int
    replications: Any  # int, which may be written 1e6
    start_offset: Any  # float, or parameter -> float
    timeout: float | None
    precision: Any  # measure -> number, or measure -> parameter -> number
    output: str | None
    overwrite: bool
    cluster: Cluster
    estimands: Any = None  # a list of names, or name -> another name or a `_target_`
    family: Any = None  # a name, or a `_target_`
    redo: Any = None  # a name, or a list of them
    keep: Any = None  # likewise
    exclude: Any = None  # a list of factor -> level, or a `_target_`
    null: Any = None  # parameter -> number, or vector
    measures: Any = None  # name -> `_target_`, and options
    scores: Any = None  # likewise
    shared: Any = None  # likewise
    variants: Any = None  # estimator -> option -> levels
    quantiles: Any = None  # a probability, or a list of them
    part: Any = None  # such as "3/10"
    show: Any = None  # a measure's name, or a list of them
