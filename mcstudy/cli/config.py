"""Hydra overrides -> a typed Config, or one for each job of a sweep.

The compose API leaves no outputs/ folder behind and does not touch logging.
"""

from __future__ import annotations

import math
import re
import shutil
import tempfile
from contextlib import suppress
from dataclasses import fields
from itertools import islice, pairwise, product
from pathlib import Path
from typing import Any, cast
from urllib.parse import quote

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mcstudy.cli import catalog
from mcstudy.cli.schema import Cluster, Config
from mcstudy.study.errors import StudyError, check, unknown
from mcstudy.study.parts import Part

_KEYS = sorted(field.name for field in fields(Config))
_CLUSTER_KEYS = [f"cluster.{field.name}" for field in fields(Cluster)]
_DESIGN = re.compile(r"\+*(n|model|scenarios|grid|estimator|variants|family)[.=]")
_PACKAGE_HEADER = re.compile(r"^\s*#\s*@package\b", re.MULTILINE)
_MOST_JOBS = 1000  # of a sweep: each is composed and checked before the first runs


def load(overrides: list[str], config_dir: Path | None = None) -> Config:
    """Compose and check the config. Every mistake becomes a StudyError."""
    try:
        rewritten, choices = _rewrite(overrides, config_dir)
        with tempfile.TemporaryDirectory() as folder:
            _gather(Path(folder), config_dir)
            with initialize_config_dir(folder, version_base="1.3"):
                composed = compose("config", rewritten)
        plain = cast(dict[str, Any], OmegaConf.to_container(composed, resolve=True))
        for key in plain:
            _check_key(key)
        for key in plain["cluster"] if isinstance(plain.get("cluster"), dict) else ():
            _check_key(f"cluster.{key}")
        typed = OmegaConf.merge(OmegaConf.structured(Config), plain)
        config = cast(Config, OmegaConf.to_object(typed))
    except OmegaConfBaseException as error:
        key = f"{error.full_key}: " if error.full_key else ""
        raise StudyError(key + str(error).splitlines()[0]) from error
    except (HydraException, yaml.YAMLError, TypeError) as error:  # the last for a key of a list
        message = str(error).partition("Config search path")[0].strip()
        cause = str(error.__cause__ or "").partition("\n")[0]
        raise StudyError(f"{message}: {cause}" if cause else message) from error

    if config.timeout is not None:
        check.positive("timeout", config.timeout)
    config.show = [config.show] if isinstance(config.show, str) else config.show or None
    if not isinstance(config.show, list | None):
        raise StudyError(f"show must be a list of measures, not {config.show!r}.")
    if "estimator" in choices:
        config.estimator = _select(config.estimator, choices, config_dir)
        if isinstance(config.variants, dict):  # an experiment's go with their estimators
            typed_here = {key.split(".")[1] for key in choices if key.startswith("variants.")}
            kept = config.estimator.keys() | typed_here
            config.variants = {name: x for name, x in config.variants.items() if name in kept}
    changed = [text.lstrip("+") for text in overrides if _DESIGN.match(text)]
    if changed and config.description and "description" not in choices:  # it is a report's title
        config.description += f" (changed: {' '.join(changed)})"
    if config.output is None:
        config.output = f"results/{choices.get('experiment', 'study')}.zarr"
    if config.part is not None:
        part = Part.parse(config.part)
        if "output" not in choices:  # or all the parts would write to one store
            config.output = part_output(config.output, *part)
    return config


def part_output(output: str, number: int | str, of: int) -> str:
    """Where a part of the study with this output goes, unless it is given its own."""
    whole = Path(output)
    return str(whole.parent / f"{whole.name.removesuffix('.zarr')}.parts/{number}-of-{of}.zarr")


def _gather(folder: Path, config_dir: Path | None) -> None:
    """One folder of configs: on a search path, Hydra would let ours hide the user's."""
    shutil.copyfile(catalog.SHIPPED / "config.yaml", folder / "config.yaml")
    for group in catalog.GROUPS:
        (folder / group).mkdir()
        for name, option in catalog.options(group, config_dir).items():
            if isinstance(option, Path):
                content = _quote_null_keys(option.read_text("utf-8", "surrogateescape"))
            else:
                content = yaml.safe_dump(option, sort_keys=False)
            if group == "experiment" and not _PACKAGE_HEADER.search(content):
                content = "# @package _global_\n" + content
            (folder / group / f"{name}.yaml").write_text(content, "utf-8", "surrogateescape")


def _quote_null_keys(content: str) -> str:
    """YAML reads the key `null` as None, which OmegaConf refuses."""
    if "null" in content:
        with suppress(yaml.YAMLError):  # Hydra reports it, if the file is used
            for before, token in reversed(list(pairwise(yaml.scan(content)))):
                if isinstance(before, yaml.KeyToken) and getattr(token, "value", "") == "null":
                    start, end = token.start_mark.index, token.end_mark.index
                    content = f'{content[:start]}"null"{content[end:]}'
    return content


def _rewrite(overrides: list[str], config_dir: Path | None) -> tuple[list[str], dict[str, Any]]:
    """The overrides as Hydra needs them, and the value given for each key.

    Users need no `+`: whether a key exists is for the schema, the law or the method to say.
    """
    rewritten, choices = [], {}
    for text in overrides:
        key, equals, value = text.lstrip("+").partition("=")
        if text.startswith("~"):
            rewritten.append(text)
            continue
        if not equals:
            raise StudyError(f"expected KEY=VALUE, not {text!r}.")
        if key == "output" and not value.startswith(("'", '"')) and "${" not in value:
            value = "'" + value.replace("'", "\\'") + "'"  # a path need not obey Hydra's grammar
        try:
            override = OverridesParser.create().parse_override(f"{key}={value}")
        except HydraException as error:
            raise StudyError(f"cannot parse {text!r}; a list is written [a,b].") from error
        if override.is_sweep_override():
            raise StudyError(
                f"{text!r} gives several values; a list is written [a,b], and --multirun "
                "runs one study for each."
            )
        choice = choices[key] = override.value()

        if key == "estimator":
            names = choices[key] = choice if isinstance(choice, list) else [choice]
            # The others may be defined in the experiment itself.
            files = [name for name in catalog.options(key, config_dir) if name in names]
            rewritten.append(f"estimator=[{','.join(files)}]")
        elif key in catalog.GROUPS:
            valid = catalog.options(key, config_dir)
            if not isinstance(choice, str) or choice not in valid:
                raise unknown(key, choice, valid)
            catalog.read(valid[choice])
            prefix = "+" if key == "experiment" else ""  # the one group that has no default
            rewritten.append(f"{prefix}{key}={value}")
        else:
            _check_key(key)
            rewritten.append(f"++{key}={value}")
    return rewritten, choices


def _check_key(key: str) -> None:
    section = str(key).partition(".")[0]
    if section in ("sampler", "sampler_options"):
        raise StudyError(f"unknown key {key!r}. Did you mean 'model.{key}'?")
    if section not in _KEYS:
        raise unknown("key", section, _KEYS)
    if section == "cluster" and key not in (section, *_CLUSTER_KEYS):
        raise unknown("key", key, _CLUSTER_KEYS)


def _select(
    entries: dict[str, Any], choices: dict[str, Any], config_dir: Path | None
) -> dict[str, Any]:
    """Apply `estimator=[...]`, which also drops those defined in the experiment itself."""
    valid = list(dict.fromkeys([*catalog.options("estimator", config_dir), *entries]))
    names = choices["estimator"]
    for name in names:
        if not isinstance(name, str) or name not in entries:
            raise unknown("estimator", name, valid)
    for key in choices:
        if key.startswith("estimator.") and (name := key.split(".")[1]) not in names:
            raise StudyError(f"{key} is set, but {name!r} is not in estimator=[...].")
    return {name: entries[name] for name in names}


# Hydra's --multirun: one Config for each combination of values, each with its own store.


def expand(overrides: list[str], config_dir: Path | None) -> list[Config]:
    """A job's store is named after its swept values, so a longer sweep finds it again."""
    choices = [_swept_values(text, config_dir) for text in overrides]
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


def _swept_values(text: str, config_dir: Path | None) -> list[str] | None:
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
