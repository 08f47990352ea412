"""The commands. Each returns the text for standard output, whole or piece by piece."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcstudy.cli import catalog
from mcstudy.cli.results_file import open_results


def run(overrides: list[str], config_dir: Path | None, multirun: bool) -> Iterator[str]:
    """Run a study, or each of a sweep, and show its table."""
    from mcstudy.cli.runs import Invocation, run_all

    for heading, results, shown in run_all(Invocation(overrides, config_dir, multirun)):
        from mcstudy.report.writing import stored_table  # late: a mistake need not wait for NumPy

        yield heading + stored_table(results, _width(), shown)


def submit(
    overrides: list[str],
    config_dir: Path | None,
    multirun: bool,
    to: str | None,
    walltime: str | None,
    dry_run: bool,
) -> str:
    """Queue a study's driver as a Slurm or PBS job."""
    from mcstudy.cli.runs import Invocation
    from mcstudy.cli.submit import queue

    return queue(Invocation(overrides, config_dir, multirun), to, walltime, dry_run)


def replay(**options: Any) -> Iterator[str]:
    """Run one replication again in this process, beside its stored result."""
    from mcstudy.cli.replay import rerun

    return rerun(**options)


def experiments(config_dir: Path | None) -> str:
    """Show the experiments."""
    found = catalog.descriptions(config_dir)
    width = max(map(len, found))
    return "\n".join(f"{name:<{width}}  {line}".rstrip() for name, line in found.items())


def status(store: Path) -> str:
    """Show how far a study has got."""
    from mcstudy.report import status
    from mcstudy.study.store.dataset import open_store

    return status(open_store(store), _width())


def report(
    store: Path,
    output: Path | None,
    measures: list[str] | None = None,
    rank_by: str | None = None,
    **reading: Any,
) -> Iterator[str]:
    """Print a study's table, or write it as Markdown, LaTeX, CSV or an HTML page."""
    from mcstudy.report import table, write

    ds = open_results(store, output, reading)
    if output is None:
        yield table(ds, _width(), measures, rank_by=rank_by)
    else:
        write(ds, output, measures, rank_by=rank_by)


def _width() -> int:
    return max(shutil.get_terminal_size(fallback=(100, 24)).columns, 40)
