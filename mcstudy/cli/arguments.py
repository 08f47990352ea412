"""Each command's arguments. A new command is a function in commands.py and a row of COMMANDS."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from mcstudy.cli import backtest_command, commands, fit_command, results_file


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
    "list": Command(commands.experiments, _config_dir),
    "status": Command(commands.status, _store, "STORE"),
    "report": Command(commands.report, _report, "STORE"),
    "replay": Command(commands.replay, _replay, "STORE"),
    "submit": Command(commands.submit, _submit, "..."),
    "fit": Command(fit_command.run, fit_command.add_arguments, "FILE"),
    "backtest": Command(backtest_command.run, backtest_command.add_arguments, "FILE"),
}
