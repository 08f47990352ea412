"""The command `backtest`."""

import logging
import warnings
from argparse import SUPPRESS, ArgumentParser
from typing import Any

from mcstudy.cli.data_options import add_data_arguments, load
from mcstudy.study.errors import StudyError

_LOOKING_AHEAD = {
    "trim": "removes the very losses that a backtest counts",
    "deseasonalize": "takes the weekly profile from the whole series, the future included",
}
_ZEROS_DROPPED = (
    "--zeros drop changes the days tested: days without a move are neither fitted nor tested, "
    "--window and --refit count the others, and the VaR is that of a day on which the price moves."
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.conflict_handler = "resolve"  # three of the shared arguments differ here
    add_data_arguments(parser)
    add = parser.add_argument_group("backtesting").add_argument
    add("--trim", nargs=2, help=SUPPRESS)
    add("--deseasonalize", action="store_true", help=SUPPRESS)
    add(
        "--filter",
        choices=["garch", "ar2_garch", "none"],
        default="ar2_garch",
        help="of the mean and the volatility; by default ar2_garch",
    )
    many: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
    add("--law", dest="laws", help="by default normal cgmy nts", **many)
    add("--method", dest="methods", help="by default mle msq_foq", **many)
    add("--level", type=float, metavar="P", help="the probability of a violation; by default 0.01")
    add("--window", type=int, metavar="N", help="returns in a fit; by default 1000, or half of all")
    add("--refit", type=int, metavar="N", help="days between fits; by default 125")
    add("--json", action="store_true", help="print one JSON object")


def run(**options: Any) -> str:
    """Backtest value at risk on a file of prices or returns."""
    for name, fault in _LOOKING_AHEAD.items():
        if options[name]:
            raise StudyError(f"backtest takes no --{name}, which {fault}.")

    from mcstudy.market.backtesting import backtest
    from mcstudy.report.market_text import backtest_json, backtest_text

    def given(*names: str) -> dict[str, Any]:
        return {name: options[name] for name in names if options[name] is not None}

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dropping = options["zeros"] == "drop"
        reading, prepared = load(options, filtering=False)
        returns = prepared.returns
        shared = given("laws", "methods", "level")
        shared["filter"] = None if options["filter"] == "none" else options["filter"]
        rolling = backtest(returns, **shared, **given("window", "refit"))
        results = [backtest(returns, **shared, in_sample=True), rolling]
    said = _grouped(caught)
    if dropping:
        said.insert(0, _ZEROS_DROPPED)
    for line in said:
        logging.getLogger("mcstudy").warning("warning: %s", line)
    if not options["json"]:
        return backtest_text(results)
    notes, said = [*reading.notes, *prepared.notes], [*reading.warnings, *prepared.warnings, *said]
    return backtest_json(results, notes=notes, warnings=said)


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
