"""Parse the arguments, run a command, and turn its ending into an exit code."""

from __future__ import annotations

import argparse
import io
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mcstudy._version import __version__
from mcstudy.cli import commands
from mcstudy.study.errors import StudyError, unknown

_USAGE = """\
mcstudy +experiment=NAME [KEY=VALUE ...] [--config-dir DIR]
       mcstudy list | status STORE | report STORE"""

_EPILOG = """\
commands:
  list            show the experiments
  status STORE    show how far a study has got
  report STORE    print a study's table

keys:
  replications=10000   n=500   n=[100,1000]   seed=7   output=x.zarr   overwrite=true
  model=tss   model.alpha=0.7   model.sampler=auto   grid.alpha=[0.3,0.7]
  estimator=[mle,cgmm]   estimator.cgmm.gamma=0.1   fixed.mu=0   start=truth
  cluster=local|serial   cluster.workers=2

The same command again computes only what the store lacks."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the program. A user's mistake gives the exit code 2 and one message."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _logging():
            print(_dispatch(arguments), flush=True)
    except StudyError as error:
        print(f"mcstudy: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(
            "mcstudy: interrupted. The same command, without overwrite, resumes.", file=sys.stderr
        )
        return 130
    except BrokenPipeError:  # as in `mcstudy report x.zarr | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


def _dispatch(arguments: list[str]) -> str:
    parser = argparse.ArgumentParser(
        prog="mcstudy",
        usage=_USAGE,
        description="Monte Carlo studies of estimators.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("words", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument("--version", action="version", version=f"mcstudy {__version__}")
    parser.add_argument(
        "--config-dir", type=Path, metavar="DIR", help="a folder of your own experiments"
    )
    subcommands = _subcommands()
    if arguments and arguments[0] in subcommands:
        options = vars(subcommands[arguments[0]].parse_args(arguments[1:]))
        output: str = options.pop("command")(**options)
        return output

    parsed = parser.parse_intermixed_args(arguments)
    if not parsed.words:
        raise StudyError("give a study, such as +experiment=cts_n1000. See `mcstudy --help`.")
    first = parsed.words[0]
    if first in subcommands:  # after an option
        arguments.remove(first)
        return _dispatch([first, *arguments])
    if "=" not in first and not first.startswith("~"):
        raise unknown("command", first, [*subcommands, "+experiment=NAME"])
    return commands.run(parsed.words, parsed.config_dir)


def _subcommands() -> dict[str, argparse.ArgumentParser]:
    parsers = {}
    for name, command in [
        ("list", commands.experiments),
        ("status", commands.status),
        ("report", commands.report),
    ]:
        parsers[name] = argparse.ArgumentParser(prog=f"mcstudy {name}", description=command.__doc__)
        parsers[name].set_defaults(command=command)
    parsers["list"].add_argument("--config-dir", type=Path, metavar="DIR", help="also those in DIR")
    for name in ("status", "report"):
        parsers[name].add_argument("store", type=Path, metavar="STORE", help="a study's output")
    return parsers


class _Stderr(logging.Handler):
    """Looks up sys.stderr each time, because the progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


@contextmanager
def _logging() -> Iterator[None]:
    logger, handler = logging.getLogger("mcstudy"), _Stderr()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
