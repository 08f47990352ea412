"""The commands on a file of prices: `fit` and `backtest`."""

from __future__ import annotations

import logging
import shutil
import sys
import warnings
from argparse import SUPPRESS, Action, ArgumentParser
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.study.errors import StudyError, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mcstudy.market.preparing import Prepared
    from mcstudy.market.reading import Reading


# The arguments that say how to read and prepare a file, shared by `fit` and `backtest`.


_READING = (
    "column",
    "kind",
    "unit",
    "date_column",
    "date_order",
    "decimal",
    "sheet",
    "encoding",
    "missing",
    "table",
)
_FILTERS = ("garch", "ar2_garch", "gjr", "ar2_gjr")
_PREPARING = ("start", "end", "trim", "deseasonalize", "nonpositive", "zeros")


def add_data_arguments(parser: ArgumentParser) -> Action:
    """Returns the file's."""
    file = parser.add_argument(
        "file", type=Path, metavar="FILE", help="CSV, TSV, xlsx, xls or Parquet"
    )
    add = parser.add_argument_group(
        "reading (needed only where the file is ambiguous)"
    ).add_argument
    add("--column", metavar="C", help="a name, or a position from 1; by default the close")
    add("--kind", choices=["prices", "returns", "values"], help="values are fitted as they are")
    add("--unit", choices=["percent", "fraction"], help="of a column of returns")
    add("--where", action="append", metavar="COLUMN=VALUE", help="keep these rows; repeatable")
    add("--date-column", metavar="C", help="a name, a position from 1, or none")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="of day, month and year")
    add("--decimal", choices=[".", ","], metavar=".|,", help="the decimal mark")
    add(
        "--missing",
        action="append",
        metavar="CODE",
        help="stands for a missing value, as -99.99; repeatable; none: every other number is real",
    )
    add("--table", type=int, metavar="N", help="of several in the file, from 1")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1251")
    add = parser.add_argument_group("preparing").add_argument
    add("--start", metavar="DATE", help="the first date to use, as 2010-01-04")
    add("--end", metavar="DATE", help="the last date to use")
    add("--deseasonalize", action="store_true", help="remove the weekly profile")
    add(
        "--nonpositive",
        choices=["error", "drop"],
        default="error",
        help="drop: leave out the returns next to a price that is zero or negative",
    )
    add(
        "--zeros",
        choices=["keep", "drop"],
        default="keep",
        help="drop: leave out the returns that are exactly zero",
    )
    add("--trim", nargs=2, type=float, metavar=("LOW", "HIGH"), help="keep the returns within")
    add("--filter", choices=_FILTERS, help="use the standardised residuals")
    return file


def load(options: dict[str, Any], *, filtering: bool = True) -> tuple[Reading, Prepared]:
    """Read and prepare the file, taking the arguments above out of `options`."""
    from mcstudy.market.preparing import prepare
    from mcstudy.market.reading import read_series

    where = _conditions(options.pop("where") or [])
    reading = read_series(options.pop("file"), where=where, **{k: options.pop(k) for k in _READING})
    _log(reading)
    keys = (*_PREPARING, "filter") if filtering else _PREPARING
    prepared = prepare(reading.series, reading.kind, **{k: options.pop(k) for k in keys})
    _log(prepared)
    return reading, prepared


def _conditions(words: list[str]) -> dict[str, str]:
    where: dict[str, str] = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not equals or name in where:
            raise StudyError(f"--where takes COLUMN=VALUE, once for each column, not {word!r}.")
        where[name] = value
    return where


def _log(step: Reading | Prepared) -> None:
    logger = logging.getLogger("mcstudy")
    for note in step.notes:
        logger.info("%s", note)
    for warning in step.warnings:
        logger.warning("warning: %s", warning)


# The command `fit`.


log = logging.getLogger(__name__)


def fit_arguments(parser: ArgumentParser) -> None:
    add_data_arguments(parser)
    add = parser.add_argument_group("fitting").add_argument
    add(
        "--law",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="by default normal stable cts cgmy nts gts bilateral_gamma variance_gamma student_t "
        "nig; also skew_t gh mts kr rdts, or the autoregressions tar1 and tempered_ar1",
    )
    add("--method", metavar="NAME", help="by default mle, or cls_moments for an autoregression")
    add(
        "--convention",
        default="massing",
        metavar="NAME",
        help="of the parameters: massing (the default), nzokem, fallahgoul or bhootna",
    )
    add(
        "--fixed",
        action="append",
        metavar="NAME=VALUE",
        help="hold a parameter in each law that has it; repeatable. Names and values are ours, "
        "whatever --convention",
    )
    add(
        "--risk",
        nargs="+",
        action="extend",
        type=float,
        metavar="P",
        help="tail probabilities of the value at risk and expected shortfall; by default 0.01 0.05",
    )
    add("--bootstrap", type=int, default=0, metavar="B", help="p-values from B refits of each law")
    add("--workers", type=int, default=1, metavar="N", help="processes for the bootstrap")
    add("--seed", type=int, default=1, metavar="S", help="of all that is simulated")
    add("--plots", type=Path, metavar="DIR", help="write the plots into this folder, as PNG")
    add("--json", action="store_true", help="print one JSON object in place of the tables")


def fit(**options: Any) -> str:
    """Fit and rank laws on a file of prices or returns."""
    with _logged_warnings() as warned:
        try:
            return _run(options, warned)
        except StudyError:
            raise
        except (ValueError, FloatingPointError) as error:
            raise StudyError(str(error)) from error


def _run(options: dict[str, Any], warned: list[str]) -> str:
    from mcstudy import laws, processes
    from mcstudy.market.comparing import LAWS
    from mcstudy.market.fitting import named_families, shared_out

    families = named_families(options["law"] or LAWS, laws.FAMILIES | processes.FAMILIES, "law")
    serial = [name in processes.FAMILIES for name in families]
    if any(serial) and not all(serial):
        raise StudyError("laws and autoregressions cannot be ranked together: fit them apart.")
    if any(serial) and options["bootstrap"]:
        raise StudyError("--bootstrap is for laws, not autoregressions.")
    if any(serial) and options["risk"]:
        raise StudyError("--risk is for laws, not autoregressions.")
    _check_convention(options["convention"], families)
    options["fixed"] = _fixed(options["fixed"] or [])
    held = shared_out(options["fixed"], families)
    if options["fixed"] and options["convention"] != "massing":
        warnings.warn(
            "--fixed takes our own names and values (the convention 'massing'); only the estimates "
            f"are shown in {options['convention']!r}, where a name may mean another parameter.",
            stacklevel=1,
        )
    cuts = {"trimmed": options["trim"], "without the zeros": options["zeros"] == "drop"}
    filter = options["filter"]
    reading, prepared = load(options)
    warned[:0] = [*reading.warnings, *prepared.warnings]  # which are logged already
    options["said"] = {"notes": [*reading.notes, *prepared.notes], "warnings": warned}
    options["unit"] = _unit(reading.kind, filter, [cut for cut, made in cuts.items() if made])
    panels = {f"{reading.column} ({reading.kind})": reading.series}
    if reading.kind == "prices":
        panels["log returns, %"] = prepared.returns
    if prepared.filtered is not None:
        panels["standardised residuals"] = prepared.values
    if options["plots"] is not None:  # before the work, which a wrong path would waste
        with _writing(options["plots"]):
            options["plots"].mkdir(parents=True, exist_ok=True)
    options["width"] = shutil.get_terminal_size().columns if sys.stdout.isatty() else 100
    if not any(serial):
        return _laws(prepared, list(families), panels, options)
    if reading.kind == "prices":
        raise StudyError(
            "an autoregression needs positive values, and the file was read as prices, which "
            "become returns. Give --kind values."
        )
    return _processes(prepared.values, held, panels, options)


def _fixed(words: list[str]) -> dict[str, float]:
    fixed: dict[str, float] = {}
    for word in words:
        name, _, value = (part.strip() for part in word.partition("="))
        if name in fixed:
            raise StudyError(f"--fixed gives {name} twice.")
        try:
            fixed[name] = float(value)
        except ValueError:
            raise StudyError(f"--fixed takes NAME=VALUE, as in mu=0, not {word!r}.") from None
    return fixed


def _unit(kind: str, filter: str | None, cuts: list[str]) -> str:
    """What the risk figures are figures of."""
    unit = "the unit of the values" if kind == "values" else "percent log returns over one period"
    if filter is not None:
        unit = (
            f"standardised residuals of the {filter} filter, not returns (a day's figure is its "
            "mean + its volatility times these)"
        )
    return ", ".join([unit, *cuts])


def _laws(
    prepared: Prepared, names: list[str], panels: dict[str, Any], options: Mapping[str, Any]
) -> str:
    from mcstudy.market.comparing import RISK, compare
    from mcstudy.market.fitting import tied_zeros
    from mcstudy.report.market_text import comparison_json, comparison_text

    settings = {key: options[key] for key in ("bootstrap", "seed", "workers", "fixed")}
    values, levels = prepared.values, options["risk"] or RISK
    sample = prepared.filtered or values
    result = compare(sample, names, options["method"] or "mle", risk=levels, **settings)
    if prepared.filtered is not None:  # whose residuals hide the ties from `compare`
        collapsed = "unbounded" in set(result.table["status"])
        for note in tied_zeros(prepared.returns, collapsed, "values before the filter"):
            warnings.warn(note, stacklevel=1)
    if (folder := options["plots"]) is not None:
        from mcstudy.report import market_plots as plots

        _save(plots.density_plot(result), folder / "density.png")
        _save(plots.qq_plot(result), folder / "qq.png")
        _save(plots.series_plot(_within(panels, values)), folder / "series.png")
    if options["json"]:
        return comparison_json(
            result, options["convention"], unit=options["unit"], **options["said"]
        )
    return comparison_text(result, options["convention"], options["width"], unit=options["unit"])


def _processes(
    values: Any, held: Mapping[str, Any], panels: dict[str, Any], options: Mapping[str, Any]
) -> str:
    from mcstudy.market.autoregressive import fit_autoregression
    from mcstudy.report.market_text import autoregression_json, autoregression_text

    method, results, failures = options["method"] or "cls_moments", {}, {}
    for name, fixed in held.items():
        try:
            results[name] = fit_autoregression(
                values, name, method, seed=options["seed"], fixed=fixed
            )
        except (ValueError, ArithmeticError) as error:
            failures[name] = str(error)
    if not results:
        reasons = "; ".join(dict.fromkeys(failures.values()))
        raise StudyError(f"cannot fit {', '.join(held)}: {reasons}")
    if (folder := options["plots"]) is not None:
        from mcstudy.report import market_plots as plots

        first = next(iter(results.values()))  # both processes have the same rho
        _save(plots.correlation_plot(first), folder / "correlations.png")
        shown = _within(panels, values) | {"residuals of the autoregression": first.residuals}
        _save(plots.series_plot(shown), folder / "series.png")
    if options["json"]:
        return autoregression_json(results, failures, options["convention"], **options["said"])
    return autoregression_text(results, failures, options["convention"], options["width"])


def _within(panels: Mapping[str, Any], values: Any) -> dict[str, Any]:
    """Each series over the period that was fitted."""
    first, last = values.index.min(), values.index.max()
    return {label: s[(s.index >= first) & (s.index <= last)] for label, s in panels.items()}


def _check_convention(convention: str, families: Mapping[str, type]) -> None:
    """It must cover one of the families; the others are shown in ours."""
    from mcstudy.laws.conventions import CONVENTIONS, paper_domains

    if convention not in CONVENTIONS:
        raise unknown("convention", convention, CONVENTIONS)
    faults = []
    for family in families.values():
        try:
            paper_domains(family, convention)
        except ValueError as error:
            faults.append(str(error))
    if len(faults) == len(families):
        raise StudyError(faults[0])


def _save(figure: Figure, path: Path) -> None:
    with _writing(path):
        figure.savefig(path, dpi=120)
    log.info("Wrote %s.", path)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StudyError(f"--plots: cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def _logged_warnings() -> Iterator[list[str]]:
    """Each distinct warning as one log line, since every law's fit repeats it. Yields them too."""
    seen: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (text := str(message)) not in seen:
            seen.append(text)
            log.warning("warning: %s", text)

    with warnings.catch_warnings():
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show
        yield seen


# The command `backtest`.


_LOOKING_AHEAD = {
    "trim": "removes the very losses that a backtest counts",
    "deseasonalize": "takes the weekly profile from the whole series, the future included",
}
_ZEROS_DROPPED = (
    "--zeros drop changes the days tested: days without a move are neither fitted nor tested, "
    "--window and --refit count the others, and the VaR is that of a day on which the price moves."
)


def backtest_arguments(parser: ArgumentParser) -> None:
    parser.conflict_handler = "resolve"  # three of the shared arguments differ here
    add_data_arguments(parser).required = False  # `_levels` may find it
    add = parser.add_argument_group("backtesting").add_argument
    add("--trim", nargs=2, help=SUPPRESS)
    add("--deseasonalize", action="store_true", help=SUPPRESS)
    add(
        "--filter",
        choices=[*_FILTERS, "none"],
        default="ar2_garch",
        help="of the mean and the volatility; by default ar2_garch",
    )
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
    add("--law", dest="laws", help="by default normal cgmy nts; also historical", **many)
    add("--method", dest="methods", help="by default mle msq_foq", **many)
    add("--fixed", action="append", metavar="NAME=VALUE", help="hold a parameter; repeatable")
    many["metavar"] = "P"
    add("--level", help="probabilities of a violation; by default 0.01", **many)
    add("--window", type=int, metavar="N", help="returns in a fit; by default 1000, or half of all")
    add("--refit", type=int, metavar="N", help="days between fits; by default 125")
    add("--json", action="store_true", help="print one JSON object")


def backtest(**options: Any) -> str:
    """Backtest value at risk on a file of prices or returns."""
    for name, fault in _LOOKING_AHEAD.items():
        if options[name]:
            raise StudyError(f"backtest takes no --{name}, which {fault}.")
    options["level"], options["fixed"] = _levels(options), _fixed(options["fixed"] or [])

    from mcstudy.market import backtesting
    from mcstudy.report.market_text import backtest_json, backtest_text

    def given(*names: str) -> dict[str, Any]:
        return {name: options[name] for name in names if options[name] is not None}

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dropping = options["zeros"] == "drop"
        reading, prepared = load(options, filtering=False)
        returns = prepared.returns
        shared = given("laws", "methods", "level", "fixed")
        shared["filter"] = None if options["filter"] == "none" else options["filter"]
        rolling = backtesting.backtest(returns, **shared, **given("window", "refit"))
        results = [backtesting.backtest(returns, **shared, in_sample=True), rolling]
    said = _grouped(caught)
    if dropping:
        said.insert(0, _ZEROS_DROPPED)
    for line in said:
        logging.getLogger("mcstudy").warning("warning: %s", line)
    if not options["json"]:
        return backtest_text(results)
    notes, said = [*reading.notes, *prepared.notes], [*reading.warnings, *prepared.warnings, *said]
    return backtest_json(results, notes=notes, warnings=said)


def _levels(options: dict[str, Any]) -> float | list[float] | None:
    """In `--level 0.01 FILE`, the file arrives as the last level."""
    words = options["level"] or []
    if options["file"] is None:
        if len(words) < 2:
            raise StudyError("backtest needs a FILE of prices or returns.")
        options["file"] = Path(words.pop())
    try:
        levels = [float(word) for word in words]
    except ValueError:
        raise StudyError(f"--level takes numbers, such as 0.01, not {' '.join(words)!r}.") from None
    return levels[0] if len(levels) == 1 else levels or None


def _grouped(caught: list[warnings.WarningMessage]) -> list[str]:
    """A line for each place that warned, since hundreds of refits may say much the same."""
    places: dict[tuple[type, str, int], list[str]] = {}
    for warning in caught:
        place = warning.category, warning.filename, warning.lineno
        places.setdefault(place, []).append(str(warning.message))
    return [
        f"{first} (and {len(others)} more like it)" if others else first
        for first, *others in places.values()
    ]
