"""Hydra's --multirun: one Config for each combination of values, each with its own store."""

from __future__ import annotations

import math
from itertools import islice, product
from pathlib import Path
from urllib.parse import quote

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob
from hydra.errors import HydraException

from mcstudy.cli import catalog
from mcstudy.cli.config import load
from mcstudy.cli.schema import Config
from mcstudy.study.errors import StudyError

_MOST_JOBS = 1000  # each is composed and checked before the first runs


def expand(overrides: list[str], config_dir: Path | None) -> list[Config]:
    """A job's store is named after its swept values, so a longer sweep finds it again."""
    choices = [_values(text, config_dir) for text in overrides]
    output = next((x for x in reversed(overrides) if x.lstrip("+").startswith("output=")), None)
    if not 0 < math.prod(len(values) for values in choices if values is not None) <= _MOST_JOBS:
        raise StudyError(f"a sweep must have between 1 and {_MOST_JOBS:,} jobs.")

    configs: dict[str, Config] = {}
    for words in product(*(v or [text] for v, text in zip(choices, overrides, strict=True))):
        config = load(list(words), config_dir)
        swept = sorted(w.lstrip("+") for w, v in zip(words, choices, strict=True) if v)
        if output is None:  # the default path names the experiment already
            named = Path(str(config.output)).stem
            swept = [word for word in swept if word != f"experiment={named}"]
        if swept and "${" not in (output or ""):
            folder = str(config.output).rstrip("/").removesuffix(".zarr")
            config.output = f"{folder}/{quote(','.join(swept), safe='=,[]+')}.zarr"
        if configs.setdefault(str(config.output), config) is not config:
            raise StudyError(f"two jobs of the sweep would share the store {config.output}.")
    return list(configs.values())


def _values(text: str, config_dir: Path | None) -> list[str] | None:
    """The overrides that a sweep stands for; None if `text` is not a sweep."""
    key = text.partition("=")[0]
    group = key.lstrip("+")
    if group == "output":  # a path may hold commas
        return None
    try:
        override = OverridesParser.create().parse_override(text)
    except HydraException:
        return None  # `load` explains
    if not override.is_sweep_override():
        return None
    sweep = override.value()
    if isinstance(sweep, Glob) and group in catalog.GROUPS:
        return [f"{key}={name}" for name in sweep.filter(list(catalog.options(group, config_dir)))]
    if isinstance(sweep, Glob) or not override.is_discrete_sweep():
        raise StudyError(f"cannot sweep {text!r}; write a,b,c or range(start,stop,step).")
    return [f"{key}={value}" for value in islice(override.sweep_string_iterator(), _MOST_JOBS + 1)]
