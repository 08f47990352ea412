"""The config options on offer: ours, and the user's files, which take precedence.

Our experiments and clusters are files in conf/. Our models and estimators follow from the listing
of families and methods.
"""

from __future__ import annotations

from pathlib import Path

import yaml

from mcstudy._listing import LAWS, METHODS, PROCESSES, Entry
from mcstudy.study.errors import StudyError

GROUPS = ("experiment", "model", "estimator", "cluster")

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package in a wheel, beside it in a checkout.
SHIPPED = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

Option = Path | dict[str, object]  # a file, or what one would hold


def _model(name: str, entry: Entry) -> Option:
    values = {key: float(value) for key, value in entry.keywords.items()}
    return {"family": name, **values, "sampler": "auto"}


def _listed(group: str) -> dict[str, Option]:
    if group == "model":
        return {name: _model(name, entry) for name, entry in (LAWS | PROCESSES).items()}
    names = [*METHODS, "empirical"] if group == "estimator" else []
    return {name: {name: {"method": name}} for name in names}


def options(group: str, config_dir: Path | None) -> dict[str, Option]:
    """Those of a config group, by name."""
    if config_dir is not None and not any((config_dir / g).is_dir() for g in GROUPS):
        raise StudyError(
            f"--config-dir {config_dir} must be a folder that holds one of "
            f"{', '.join(g + '/' for g in GROUPS)}."
        )
    roots = [SHIPPED] if config_dir is None else [SHIPPED, config_dir]
    files = {file.stem: file for root in roots for file in (root / group).glob("*.yaml")}
    return dict(sorted((_listed(group) | files).items()))


def descriptions(config_dir: Path | None) -> dict[str, str]:
    """Each experiment's line of description."""
    found = {}
    for name, file in options("experiment", config_dir).items():
        content = read(file)
        found[name] = " ".join(str(content.get("description", "")).split())
    return found


def read(file: Option) -> dict[str, object]:
    if not isinstance(file, Path):
        return file
    try:
        with file.open(encoding="utf-8") as stream:
            content = yaml.safe_load(stream) or {}
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise StudyError(f"cannot read {file}: {error}") from error
    if not isinstance(content, dict):
        raise StudyError(f"{file} must hold keys and their values.")
    return content
