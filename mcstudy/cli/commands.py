"""The commands. Each returns the text for standard output."""

from __future__ import annotations

import shutil
from pathlib import Path

from mcstudy.cli import catalog


def run(overrides: list[str], config_dir: Path | None) -> str:
    """Run a study and show its table."""
    from mcstudy.cli.config import load

    config = load(overrides, config_dir)  # first: a misspelt key need not wait for Numba

    from mcstudy.cli.build import build
    from mcstudy.report import table

    ds = build(config, config_dir).run(
        config.output,
        cluster=config.cluster.kind,
        workers=config.cluster.workers,
        overwrite=config.overwrite,
    )
    return table(ds, _width())


def experiments(config_dir: Path | None) -> str:
    """Show the experiments."""
    found = catalog.descriptions(config_dir)
    width = max(map(len, found))
    return "\n".join(f"{name:<{width}}  {line}".rstrip() for name, line in found.items())


def status(store: Path) -> str:
    """Show how far a study has got."""
    from mcstudy.report import status
    from mcstudy.study.folder import open_store

    return status(open_store(store), _width())


def report(store: Path) -> str:
    """Print a study's table."""
    from mcstudy.report import table
    from mcstudy.study.folder import open_store

    return table(open_store(store), _width())


def _width() -> int:
    return max(shutil.get_terminal_size(fallback=(100, 24)).columns, 40)
