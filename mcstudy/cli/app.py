"""Parse the arguments, run a command, and turn its ending into an exit code."""

from __future__ import annotations

import argparse
import io
import logging
import os
import signal
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from mcstudy._errors import Failed
from mcstudy._version import __version__
from mcstudy.cli import commands
from mcstudy.cli.commands import COMMANDS, study_arguments
from mcstudy.study.errors import StudyError, unknown

_USAGE = """\
mcstudy +experiment=NAME [KEY=VALUE ...] [--config-dir DIR] [--multirun]
       mcstudy COMMAND ...   (each has its own --help)"""

_EPILOG = """\
commands:
{commands}

keys:
  replications=10000   n=500   n=[100,1000]   seed=7   output=x.zarr   overwrite=true
  model=tss   model.alpha=0.7   model.sampler=auto   grid.alpha=[0.3,0.7]
  estimator=[mle,cgmm]   estimator.cgmm.gamma=0.1   fixed.mu=0   start=truth
  timeout=30   count=finite|converged|common   precision.bias=0.01
  level=0.9   null.mu=0   show=[bias,coverage]   exclude=[{{alpha:0.3,lam:1}}]
  redo=[mle]   redo=[timeout,crashed,error]   (fits to compute again; a scenario's too)
  keep=[mine]   (fits to keep after a harmless edit of their code)
  part=3/10   (a share of the fits, for merge to join)
  cluster=local|serial|remote|slurm|pbs   cluster.workers=2   cluster.address=tcp://HOST:PORT
  cluster.jobs=4   cluster.cores=16   cluster.walltime=02:00:00   cluster.interface=ib0

The same command again computes only what the store lacks."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : list of str, optional
        The arguments after `mcstudy`; by default the process's own.

    Returns
    -------
    int
        The exit code: 0 when done, and 2, with one message, for a mistake in the settings.
    """
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _logging():
            output = _dispatch(arguments)
            for text in [output] if isinstance(output, str) else output:
                print(text, flush=True)
    except StudyError as error:
        print(f"mcstudy: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as error:
        print("mcstudy: interrupted.", *getattr(error, "__notes__", ()), file=sys.stderr)
        return 128 + int(getattr(error, "signum", signal.SIGINT))
    except Failed as error:
        print(f"mcstudy: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as in `mcstudy report x.zarr | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


def _dispatch(arguments: list[str]) -> str | Iterable[str]:
    if arguments and arguments[0] in COMMANDS:
        command = COMMANDS[arguments[0]]
        parser = argparse.ArgumentParser(
            prog=f"mcstudy {arguments[0]}", description=command.run.__doc__, allow_abbrev=False
        )
        command.add_arguments(parser)
        if "--rank-by" in arguments[:-1]:  # its value may begin with a minus, as a flag does
            k = arguments.index("--rank-by")
            arguments[k : k + 2] = ["=".join(arguments[k : k + 2])]
        return command.run(**vars(parser.parse_intermixed_args(arguments[1:])))

    lines = [f"  {f'{name} {c.operands}':<16}{c.run.__doc__}" for name, c in COMMANDS.items()]
    parser = argparse.ArgumentParser(
        prog="mcstudy",
        usage=_USAGE,
        description="Monte Carlo studies of estimators.",
        epilog=_EPILOG.format(commands="\n".join(lines)),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # every abbreviation that works would be a promise
    )
    parser.add_argument("--version", action="version", version=f"mcstudy {__version__}")
    study_arguments(parser)
    parsed, _ = parser.parse_known_intermixed_args(arguments)
    if parsed.overrides and (first := parsed.overrides[0]) in COMMANDS:  # after an option
        arguments.remove(first)
        return _dispatch([first, *arguments])
    parsed = parser.parse_intermixed_args(arguments)
    if not parsed.overrides:
        raise StudyError("give a study, such as +experiment=cts_n1000. See `mcstudy --help`.")
    if "=" not in first and not first.startswith("~"):
        raise unknown("command", first, [*COMMANDS, "+experiment=NAME"])
    return commands.run(**vars(parsed))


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
