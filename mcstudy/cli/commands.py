"""The commands. Each returns the text for standard output, whole or piece by piece."""

from __future__ import annotations

import logging
import shutil
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mcstudy.cli import catalog, market_commands
from mcstudy.study.errors import StudyError

if TYPE_CHECKING:
    import xarray as xr


def run(overrides: list[str], config_dir: Path | None, multirun: bool) -> Iterator[str]:
    """Run a study, or each of a sweep, and show its table."""
    from mcstudy.cli.runs import Invocation, run_all

    for heading, results, shown in run_all(Invocation(overrides, config_dir, multirun)):
        from mcstudy.report.writing import stored_table  # late: a mistake need not wait for NumPy

        if parts := results.config.parts:
            yield f"{heading}Part {parts[-1]} is done. `mcstudy merge` joins it to the others."
        else:
            yield heading + stored_table(results, _width(), shown)


def merge(stores: list[Path], output: Path) -> str:
    """Join the parts of a study, or stores of other scenarios, estimators or replications."""
    from mcstudy.api.summarizing import merge
    from mcstudy.report import table

    return table(merge(stores, output), _width())


def submit(
    overrides: list[str],
    config_dir: Path | None,
    multirun: bool,
    to: str | None,
    walltime: str | None,
    array: int | None,
    dry_run: bool,
) -> str:
    """Queue a study as a Slurm or PBS job, or as a job array."""
    from mcstudy.cli.runs import Invocation
    from mcstudy.cli.submit import queue, queue_array

    invocation = Invocation(overrides, config_dir, multirun)
    if array is None:
        return queue(invocation, to, walltime, dry_run)
    return queue_array(invocation, array, to, walltime, dry_run)


def solve(
    overrides: list[str], config_dir: Path | None, factor: str, target: str, **options: Any
) -> str:
    """Find the n, or the level of a factor, at which a measure meets a target."""
    from mcstudy.cli.runs import Invocation, solved

    given = {name: value for name, value in options.items() if value is not None}
    return solved(Invocation(overrides, config_dir, False), factor, target, given)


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


def check(store: Path) -> str:
    """Verify every file of a store."""
    from mcstudy.study.store import audit
    from mcstudy.study.store.contents import existing

    try:
        return audit.check(existing(store))
    except OSError as error:
        raise StudyError(f"cannot read {error.filename or store}: {error.strerror}.") from error


def report(
    store: Path,
    output: Path | None,
    measures: list[str] | None = None,
    rank_by: str | None = None,
    methods: bool = False,
    **reading: Any,
) -> Iterator[str]:
    """Print a study's table, or write it as Markdown, LaTeX, CSV or an HTML page."""
    from mcstudy.report import design, table, write
    from mcstudy.report.layout import Layout
    from mcstudy.report.writing import arranged_table

    layout = {x.name: reading.pop(x.name, None) for x in fields(Layout)}
    layout |= {"labels": _labels(layout["labels"]), "digits": _digits(layout["digits"])}
    ds = open_results(store, output, reading)
    if output is not None:
        write(ds, output, measures, rank_by=rank_by, **layout)
    elif Layout(**layout) != Layout():
        yield arranged_table(ds, _width(), measures, Layout(**layout)) + ("\n" if methods else "")
    elif not methods:
        yield table(ds, _width(), measures, rank_by=rank_by)
    if methods:
        yield design.methods(ds, measures)


def _labels(words: list[str] | None) -> dict[str, str] | None:
    """Split at the last =, since the name of a scenario or a variant has its own."""
    if bare := [word for word in words or () if "=" not in word]:
        raise StudyError(f"--labels takes NAME=LABEL ..., not {bare[0]!r}.")
    return dict(word.rsplit("=", 1) for word in words) if words else None


def _digits(words: list[str] | None) -> int | dict[str, int] | None:
    try:
        if words and len(words) == 1 and "=" not in words[0]:
            return int(words[0])
        return {name: int(x) for name, x in (word.rsplit("=", 1) for word in words or ())} or None
    except ValueError:
        raise StudyError(
            f"--digits takes N or MEASURE=N ..., not {' '.join(words or ())!r}."
        ) from None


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
    add_arguments(parser)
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
    add = parser.add_argument_group(
        "for a paper (any but --methods asks for one table)"
    ).add_argument
    add("--rows", nargs="+", metavar="AXIS", help="factors, options, n, estimator, parameter, ...")
    add("--columns", nargs="+", metavar="AXIS", help="likewise; by default measure")
    add("--labels", nargs="+", metavar="NAME=LABEL", help="new names, such as rmse=RMSE")
    add("--digits", nargs="+", metavar="N", help="decimals, or MEASURE=N ...")
    add("--caption", metavar="TEXT", help="the table's caption")
    add(
        "--no-mcse",
        dest="mcse",
        action="store_const",
        const=False,
        help="note only the largest Monte Carlo errors",
    )
    add("--methods", action="store_true", help="print the design in words")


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
    parser.add_argument("--walltime", metavar="HH:MM:SS", help="of the driver's job, or a part's")
    parser.add_argument("--array", type=int, metavar="N", help="queue N parts, then their merge")
    parser.add_argument("--dry-run", action="store_true", help="print the script; queue nothing")


def _merge(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("stores", nargs="+", type=Path, metavar="STORE", help="a store, or a folder of them")
    add("--output", required=True, type=Path, metavar="STORE", help="a new one, or one to extend")


def _solve(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="the study's settings")
    _config_dir(parser)
    add("--for", dest="factor", required=True, help="n, or a numeric factor of the grid")
    add("--target", required=True, metavar="MEASURE=X", help="such as rejection_rate=0.8")
    add("--between", required=True, nargs=2, type=float, metavar="X", help="the range to search")
    add("--parameter", metavar="NAME", help="needed if the measure is of several")
    add("--tolerance", type=float, metavar="SHARE", help="of the interval; by default 0.03")
    add("--budget", type=float, metavar="R", help="replications for a row; by default 200000")
    add("--whole", action="store_true", default=None, help="try whole levels only")


COMMANDS = {
    "list": Command(experiments, _config_dir),
    "status": Command(status, _store, "STORE"),
    "check": Command(check, _store, "STORE"),
    "report": Command(report, _report, "STORE"),
    "replay": Command(replay, _replay, "STORE"),
    "merge": Command(merge, _merge, "STORE..."),
    "solve": Command(solve, _solve, "..."),
    "submit": Command(submit, _submit, "..."),
    "fit": Command(market_commands.fit, market_commands.fit_arguments, "FILE"),
    "backtest": Command(market_commands.backtest, market_commands.backtest_arguments, "FILE"),
}


# The arguments with which `report` reads a table of results that were computed elsewhere.


_NUMBERS = {
    "estimate": "the estimates",
    "stderr": "their standard errors",
    "lower": "the lower ends of intervals",
    "upper": "their upper ends",
    "pvalue": "p-values",
    "df": "degrees of freedom, for Student's t intervals",
    "seconds": "the time of each fit",
}
_LABELS = {
    "estimator": "the methods' names",
    "parameter": "the parameters' names",
    "replication": "labels of the samples",
}
_READING = ("decimal", "sheet", "encoding")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group(
        "a table of results (a column that has the name of its flag needs no flag)"
    ).add_argument
    for name, meaning in (_NUMBERS | _LABELS).items():
        add(f"--{name}", metavar="COLUMN", help=meaning)
    add("--truth", nargs="+", metavar="X", help="a number, a column, or PARAMETER=NUMBER ...")
    add("--factors", nargs="+", metavar="COLUMN", help="of the design; n is the sample size")
    add("--level", type=float, metavar="P", help="of intervals and tests; by default 0.95")
    add("--null", nargs="+", metavar="X", help="a number, or PARAMETER=NUMBER ...; by default 0")
    add("--count", choices=["finite", "converged", "common"], help="which fits count")
    add("--decimal", choices=[".", ","], metavar=".|,", help="the decimal mark, if in doubt")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1251")


def open_results(path: Path, output: Path | None, options: dict[str, Any]) -> xr.Dataset:
    """Those of a store, which is a folder, or of a table in a file."""
    given = {name: value for name, value in options.items() if value is not None}
    tabular = path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet")
    if not path.is_dir() and (tabular or (given and path.exists())):
        if output and output.exists() and path.exists() and output.samefile(path):
            raise StudyError(f"--output would overwrite the results in {path}: name another file.")
        try:
            return _imported(path, given)
        except StudyError as error:
            raise StudyError(f"{path}: {error}") from error
    from mcstudy.study.store.dataset import open_store

    ds = open_store(path)
    if given:
        raise StudyError(f"--{next(iter(given))} is for a table of results, but {path} is a store.")
    return ds


def _imported(path: Path, options: dict[str, Any]) -> xr.Dataset:
    from mcstudy.api.importing import from_table
    from mcstudy.tables.results import read_results

    options |= {name: _values(name, options[name]) for name in ("truth", "null") if name in options}
    numbers = [options.get(name, name) for name in (*_NUMBERS, "truth")]
    labels = [options.get(name, name) for name in _LABELS] + options.get("factors", [])
    reading = {name: options.pop(name, None) for name in _READING}
    notes: list[str] = []
    frame = read_results(path, [x for x in numbers if isinstance(x, str)], labels, notes, **reading)
    for note in notes:
        logging.getLogger("mcstudy").info("%s", note)
    return from_table(frame, **options)


def _values(flag: str, words: list[str]) -> float | str | dict[str, float]:
    try:
        if len(words) == 1 and "=" not in words[0]:
            return float(words[0])
        pairs = [word.rsplit("=", 1) for word in words]
        return {name: float(value) for name, value in pairs}
    except ValueError:
        if flag == "truth" and len(words) == 1 and "=" not in words[0]:
            return words[0]
        raise StudyError(
            f"--{flag} takes a number or PARAMETER=NUMBER ..., not {' '.join(words)!r}."
        ) from None
