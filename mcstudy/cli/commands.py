"""The commands. Each returns the text for standard output, whole or piece by piece."""

from __future__ import annotations

import shutil
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mcstudy.cli import catalog, market_commands, results_file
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


# Each command's arguments. A new command is a function above and a row of COMMANDS.


class Command(NamedTuple):
    run: Callable[..., str | Iterable[str]]  # takes the arguments by name; its docstring is help
    add_arguments: Callable[[ArgumentParser], None]
    operands: str = ""


def study_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="the study's settings")
    _config_dir(parser)
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="one study for each value of KEY=a,b"
    )


def _config_dir(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--config-dir", type=Path, metavar="DIR", help="a folder of your own experiments"
    )


def _store(parser: ArgumentParser) -> None:
    parser.add_argument("store", type=Path, metavar="STORE", help="a study's output")


def _report(parser: ArgumentParser) -> None:
    parser.add_argument(
        "store", type=Path, metavar="STORE", help="a study's output, or a CSV file of results"
    )
    results_file.add_arguments(parser)
    parser.add_argument(
        "--output", type=Path, metavar="FILE", help="ends in .md, .tex, .csv or .html"
    )
    parser.add_argument(
        "--measures", nargs="+", metavar="M", help="those to show, such as bias rmse; or full"
    )
    parser.add_argument(
        "--rank-by",
        metavar="M",
        help="the verdict's criterion: a measure or an extra output; -M if more is better",
    )


def _replay(parser: ArgumentParser) -> None:
    _store(parser)
    parser.add_argument("--replication", type=int, required=True, metavar="R", help="from 0")
    parser.add_argument("--scenario", metavar="S", help="needed if the store has several")
    parser.add_argument("--n", type=int, metavar="N", help="needed if the store has several")
    parser.add_argument("--estimator", metavar="E", help="by default, each in turn")
    parser.add_argument(
        "--pdb",
        dest="debug",
        action="store_true",
        help="open the debugger where an estimator raises",
    )
    _config_dir(parser)


def _submit(parser: ArgumentParser) -> None:
    study_arguments(parser)
    parser.add_argument(
        "--to", choices=["slurm", "pbs"], help="by default the study's cluster, or else slurm"
    )
    parser.add_argument("--walltime", metavar="HH:MM:SS", help="of the driver's job")
    parser.add_argument("--dry-run", action="store_true", help="print the script; queue nothing")


COMMANDS = {
    "list": Command(experiments, _config_dir),
    "status": Command(status, _store, "STORE"),
    "report": Command(report, _report, "STORE"),
    "replay": Command(replay, _replay, "STORE"),
    "submit": Command(submit, _submit, "..."),
    "fit": Command(market_commands.fit, market_commands.fit_arguments, "FILE"),
    "backtest": Command(market_commands.backtest, market_commands.backtest_arguments, "FILE"),
}
