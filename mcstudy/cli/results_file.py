"""The arguments with which `report` reads a table of results that were computed elsewhere."""

from __future__ import annotations

import logging
from argparse import ArgumentParser
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.study.errors import StudyError

if TYPE_CHECKING:
    import xarray as xr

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
