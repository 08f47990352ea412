"""The config files on offer: the shipped ones, and the user's, which take precedence."""

from __future__ import annotations

from pathlib import Path

import yaml

from mcstudy.study.errors import StudyError

GROUPS = ("experiment", "model", "estimator", "cluster")

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package in a wheel, beside it in a checkout.
SHIPPED = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def options(group: str, config_dir: Path | None) -> dict[str, Path]:
    """The files of a config group, by name."""
    if config_dir is not None and not any((config_dir / g).is_dir() for g in GROUPS):
        raise StudyError(
            f"--config-dir {config_dir} must be a folder that holds one of "
            f"{', '.join(g + '/' for g in GROUPS)}."
        )
    roots = [SHIPPED] if config_dir is None else [SHIPPED, config_dir]
    files = {file.stem: file for root in roots for file in (root / group).glob("*.yaml")}
    return dict(sorted(files.items()))


def descriptions(config_dir: Path | None) -> dict[str, str]:
    """Each experiment's line of description."""
    found = {}
    for name, file in options("experiment", config_dir).items():
        content = read(file)
        found[name] = " ".join(str(content.get("description", "")).split())
    return found


def read(file: Path) -> dict[str, object]:
    try:
        with file.open(encoding="utf-8") as stream:
            content = yaml.safe_load(stream) or {}
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise StudyError(f"cannot read {file}: {error}") from error
    if not isinstance(content, dict):
        raise StudyError(f"{file} must hold keys and their values.")
    return content
