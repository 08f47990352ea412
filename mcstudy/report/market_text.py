"""Fits to real data and their backtests, as text and as strict JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from mcstudy.laws.conventions import to_convention
from mcstudy.market.backtesting import FILTER, Backtest
from mcstudy.market.coverage_tests import TESTS
from mcstudy.report.blocks import Table
from mcstudy.report.formats.terminal import table_lines
from mcstudy.report.text import MISSING, number, paragraph

if TYPE_CHECKING:
    from mcstudy.estimators import Fit
    from mcstudy.market.autoregressive import AutoregressionFit
    from mcstudy.market.comparing import Comparison


# Laws and autoregressions.

_GOODNESS_TESTS = {"ks": "KS", "ad": "AD", "chi2": "chi2"}
_CHECKS = {"adf": "ADF (unit root)", "ks": "two-sample KS", "mann_whitney": "Mann-Whitney"}
_LAGS_SHOWN = 8
_UNIT = "the unit of the values"


def comparison_text(
    result: Comparison, convention: str = "massing", width: int = 100, *, unit: str = _UNIT
) -> str:
    """The ranking, the tests, the estimates, the risk figures (which are in `unit`) and notes."""
    table, values = result.table, result.values
    labels = {
        name: name if method == result.method else f"{name} ({method})"
        for name, method in table["method"].items()
    }
    laws = ["law", *labels.values()]

    def column(heading: str, name: str, show: Callable[[Any], str] = str) -> list[str]:
        return [heading, *(MISSING if pd.isna(value) else show(value) for value in table[name])]

    lines = [f"{_sample(values)}; fitted by {result.method}, ranked by AIC", ""]
    ranking = [column("rank", "rank"), column("parameters", "parameters")]
    for heading, name in (("log-likelihood", "loglik"), ("AIC", "aic"), ("BIC", "bic")):
        ranking.append(column(heading, name, "{:.2f}".format))
    lines += _table(laws, [*ranking, column("status", "status")], width)
    if unranked := int(table["rank"].isna().sum()):
        caution = f"{unranked} of {len(table)} laws have no rank, and may suit the data better"
        lines += [f"{caution}: see the notes below.", ""]

    tests = []
    for name, heading in _GOODNESS_TESTS.items():
        tests += [column(heading, name, number), column("p*", f"{name}_p", _pvalue)]
    lines += ["Goodness of fit (p*: asymptotic; too high for KS and AD)"]
    lines += _table(laws, [*tests, column("df", "chi2_df")], width)
    if "refits" in table:
        tests = [column(h, f"{name}_p_bootstrap", _pvalue) for name, h in _GOODNESS_TESTS.items()]
        tests += [column("refits", "refits"), column("failed", "failed_refits")]
        lines += ["Bootstrap p-values", *_table(laws, tests, width)]

    if len(ratios := result.likelihood_ratios):
        pairs = ["likelihood ratio", *(ratios["restricted"] + " within " + ratios["general"])]
        tests = [
            ["statistic", *map("{:.2f}".format, ratios["statistic"])],
            ["df", *map(str, ratios["df"])],
            ["p", *map(_pvalue, ratios["pvalue"])],
        ]
        lines += _table(pairs, tests, width)
    estimates, notes = _estimates({labels[k]: v for k, v in result.fits.items()}, convention, width)
    lines += estimates + _risk(result.risk, labels, unit, width)
    return "\n".join(lines + _notes([*notes, *_merged(result.notes, table.index)], width))


def _merged(notes: Iterable[str], laws: Container[str]) -> list[str]:
    """One note for the laws of which the same is said."""
    subjects: dict[str, list[str]] = {}
    for note in notes:
        first, _, rest = note.partition(" ")
        if first in laws and rest.startswith("("):
            subjects.setdefault(f" {rest}", []).append(first)
        else:
            subjects[note] = []
    return [", ".join(names) + said for said, names in subjects.items()]


def _risk(risk: pd.DataFrame, labels: Mapping[Any, str], unit: str, width: int) -> list[str]:
    if risk.empty:
        return []
    columns = []
    for level, rows in risk.groupby("level", sort=False):
        for heading, name in (("VaR", "value_at_risk"), ("ES", "expected_shortfall")):
            cells = map(_with_error, rows[name], rows[f"{name}_se"])
            columns.append([f"{heading} {100 * level:g}%", *cells])
    title = (
        f"Value at risk and expected shortfall of the lower tail, in {unit}. A loss is negative. "
        "The standard errors, in brackets, rest on what the notes below say."
    )
    laws = ["law", *(labels.get(name, name) for name in risk.index.unique("law"))]
    return paragraph(title, width) + _table(laws, columns, width)


def _with_error(value: float, error: float) -> str:
    return f"{number(value)} ({number(error)})" if math.isfinite(value) else number(value)


def autoregression_text(
    results: Mapping[str, AutoregressionFit],
    failures: Mapping[str, str],
    convention: str = "massing",
    width: int = 100,
) -> str:
    """Processes fitted to one series, by name; `failures` gives the reasons of the others."""
    first = next(iter(results.values()))
    lines = [f"{_sample(first.values)}; fitted by {first.fit.method}", ""]
    shown = first.correlations.head(_LAGS_SHOWN)
    columns = [[str(row.Index), f"{row.acf:.3f}", f"{row.pacf:.3f}"] for row in shown.itertuples()]
    lines += [f"Autocorrelations (95% of white noise's lie within {shown['band'].iloc[0]:.3f})"]
    lines += _table(["lag", "ACF", "PACF"], columns, width)
    for name, result in results.items():
        columns = [
            ["statistic", *map("{:.6g}".format, result.tests["statistic"])],
            ["p", *map(_pvalue, result.tests["pvalue"])],
        ]
        lines += _table([f"{name}: {result.fit.status}", *_CHECKS.values()], columns, width)
    estimates, notes = _estimates({k: r.fit for k, r in results.items()}, convention, width)
    return "\n".join([*lines, *estimates, *_notes(notes + _remarks(results, failures), width)])


def comparison_json(
    result: Comparison,
    convention: str = "massing",
    *,
    unit: str = _UNIT,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> str:
    """`notes` and `warnings` are those that arose outside `result`, as in reading the file."""
    fits = [
        _entry(name, result.method, result.fits.get(name), convention) | row
        for name, row in result.table.to_dict("index").items()
    ]
    ratios = result.likelihood_ratios.to_dict("records")
    risk = {"risk": result.risk.reset_index().to_dict("records"), "risk_unit": unit}
    said = {"notes": [*result.notes, *notes], "warnings": warnings}
    return _json(result.values, fits=fits, likelihood_ratios=ratios, **risk, **said)


def autoregression_json(
    results: Mapping[str, AutoregressionFit],
    failures: Mapping[str, str],
    convention: str = "massing",
    *,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> str:
    first = next(iter(results.values()))
    fits = [
        _entry(name, result.fit.method, result.fit, convention)
        | {"loglik": _process_loglik(result), "status": result.fit.status.value}
        | {"message": result.fit.message, "tests": result.tests.to_dict("index")}
        for name, result in results.items()
    ]
    for name, reason in failures.items():
        ending = {"loglik": None, "status": "error", "message": reason, "tests": dict[str, Any]()}
        fits.append(_entry(name, first.fit.method, None, convention) | ending)
    correlations = {name: first.correlations[name].tolist() for name in ("acf", "pacf")}
    said = {"notes": [*_remarks(results, failures), *notes], "warnings": warnings}
    return _json(first.values, fits=fits, **correlations, **said)


def _process_loglik(result: AutoregressionFit) -> float:
    return result.fit.loglik if (result.residuals > 0).all() else -math.inf


def _remarks(results: Mapping[str, AutoregressionFit], failures: Mapping[str, str]) -> list[str]:
    notes = [f"{name}: {note}" for name, result in results.items() for note in result.notes]
    return notes + [f"{name} (error): {reason}." for name, reason in failures.items()]


def _table(labels: Sequence[str], columns: Sequence[Sequence[str]], width: int) -> list[str]:
    return table_lines(Table.from_columns(labels, columns), width)


def _sample(values: pd.Series) -> str:
    return f"n = {values.size:,}, mean {values.mean():.6g}, standard deviation {values.std():.6g}"


def _pvalue(value: float) -> str:
    return MISSING if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _notes(notes: Iterable[str], width: int) -> list[str]:
    return [line for note in notes for line in paragraph(note, width)]


def _converted(fit: Fit, convention: str) -> tuple[dict[str, float], dict[str, float], str]:
    """Parameters and errors in the convention, or else in ours with the reason why."""
    try:
        return *fit._converted(convention), ""
    except ValueError as error:
        return fit.params, fit.stderr, str(error)


def _constants(fit: Fit, convention: str) -> set[str]:
    """The convention's parameters that depend on fixed ones alone; its names may be ours reused."""
    if not fit.fixed:
        return set()
    converted = to_convention(fit.law, convention)
    slopes = converted.jacobian[:, [name not in fit.fixed for name in fit.params]]
    return {name for name, row in zip(converted.params, slopes, strict=True) if not row.any()}


def _estimates(fits: Mapping[str, Fit], convention: str, width: int) -> tuple[list[str], list[str]]:
    lines, notes = [f"Estimates (standard errors), in the convention {convention!r}"], []
    indent = max(map(len, fits)) + 2
    for name, fit in fits.items():
        params, errors, fault = _converted(fit, convention)
        if fault:
            notes.append(f"{name} is shown in the convention 'massing': {fault}.")
        fixed = _constants(fit, "massing" if fault else convention)
        lines.append(name.ljust(indent))
        for key, value in params.items():
            cell = f" {key} {value:.6g} ({'fixed' if key in fixed else number(errors[key])})  "
            if len(lines[-1]) + len(cell) - 2 > width and len(lines[-1]) > indent:
                lines.append(" " * indent)
            lines[-1] += cell
    return [*(line.rstrip() for line in lines), ""], notes


def _entry(name: str, method: str, fit: Fit | None, convention: str) -> dict[str, Any]:
    params, errors, fault = ({}, {}, "") if fit is None else _converted(fit, convention)
    used = "massing" if fault else convention
    entry = {"law": name, "method": method, "convention": used, "params": params, "stderr": errors}
    return entry | {"fixed": {} if fit is None else fit.fixed}


def _json(values: pd.Series, **rest: Any) -> str:
    return _strict_json({"n": values.size, "mean": float(values.mean()), **rest})


def _strict_json(document: Mapping[str, Any]) -> str:
    return json.dumps(_strict(document), indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    """JSON has neither NaN nor infinity."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


# Backtests.

_BACKTEST_HEADINGS = ("CLRuc", "CLRind", "CLRcc", "BLRind", "BLRtail")
_BACKTEST_LEGEND = (
    "The tests show p-values, with * below 0.05. CLRuc: the number of violations; CLRind: their "
    "clustering; CLRcc: both; BLRind: autocorrelation; BLRtail: the number and size of the losses "
    "beyond the VaR. ES and realized are means over the violations. ES ratio: the losses "
    "beyond the VaR over those forecast, which ES test compares with 1. Failed fits raised an "
    "error or did not converge; boundary fits are optima on the edge of the family. pmle: windows "
    "in which mle was unbounded and the penalised fit stood in; collapsed: failed fits that were "
    "unbounded and made forecasts all the same. A loss is negative. In the ranking, lower FZ "
    "(Fissler-Ziegel, of VaR and ES) and pinball (of VaR) are better, and p is Diebold and "
    "Mariano's against the first, adjusted for all pairs. Historical simulation takes the window's "
    "own returns (raw, the benchmark) or residuals (filtered)."
)


def backtest_text(results: Sequence[Backtest], width: int = 100) -> str:
    """The verdicts and tables of backtests that share their levels and a filter."""
    name, levels = results[0].filter, results[0].level
    filtered = f"after the {name} filter" if name else "with no filter"
    verdicts = [line for result in results for line in result.verdict.splitlines()]
    levels = levels if isinstance(levels, tuple) else (levels,)
    lines = [f"One-day VaR at {', '.join(f'{100 * p:g}%' for p in levels)}, {filtered}", ""]
    for verdict in verdicts:
        lines += [*paragraph(verdict, width), ""]
    for result in results:
        lines += _backtest_section(result, width)
    return "\n".join(lines + paragraph(_BACKTEST_LEGEND, width))


def _model_labels(table: pd.DataFrame) -> list[str]:
    return [
        " ".join([law, method, *(f"{100 * p:g}%" for p in level)])
        for law, method, *level in table.index
    ]


def _ranking(ranking: pd.DataFrame, width: int) -> list[str]:
    if ranking.empty:
        return []
    columns = [
        ["FZ", *(MISSING if math.isnan(x) else f"{x:.4f}" for x in ranking["fissler_ziegel"])],
        ["pinball", *(MISSING if math.isnan(x) else f"{x:#.4g}" for x in ranking["pinball"])],
        ["p ", *map(_starred, ranking["pvalue"])],
        ["standing", *ranking["standing"]],
        ["violations", *map(str, ranking["violations"])],
        ["CLRcc ", *map(_starred, ranking["clr_cc_p"])],
        ["ES test ", *map(_starred, ranking["shortfall_p"])],
    ]
    return _table(["ranking", *_model_labels(ranking)], columns, width)


def _backtest_section(result: Backtest, width: int) -> list[str]:
    table, (first, last) = result.table, _span(result)
    title = (
        "In sample (fitted to the days tested)"
        if result.window is None
        else f"Out of sample (refitted every {result.refit} days to the last {result.window})"
    )
    labels = ["", *_model_labels(table)]

    def column(heading: str, name: str, show: Any = number) -> list[str]:
        return [heading, *map(show, table[name])]

    tests = [
        column("days", "days", str),
        column("violations", "violations", str),
        column("expected", "expected", "{:.1f}".format),
        *(
            column(f"{h} ", f"{n}_p", _starred)
            for h, n in zip(_BACKTEST_HEADINGS, TESTS, strict=True)
        ),
    ]
    risk = [
        column("ES", "shortfall_forecast"),
        column("realized", "shortfall_realized"),
        column("ES ratio", "shortfall_ratio", lambda x: MISSING if math.isnan(x) else f"{x:.2f}"),
        column("ES test ", "shortfall_p", _starred),
        column("next VaR", "next_value_at_risk"),
        column("next ES", "next_expected_shortfall"),
    ]
    counts = [
        column(name, name, str) for name in ("fits", "boundary", "failed", "pmle", "collapsed")
    ]
    lines = [*paragraph(f"{title}: {first} to {last}", width), ""]
    lines += _table(labels, tests, width) + _table(labels, risk, width)
    lines += _table(labels, counts, width) + _ranking(result.ranking, width)
    notes = [f"Warning: {warning}" for warning in result.warnings]
    if (filters := _filter_fits(result)) and filters["boundary"]:
        notes.append(
            f"{filters['boundary']} of the filter's {filters['fits']} fits have infinite variance."
        )
    if notes:
        lines += [*_notes(notes, width), ""]
    return lines


def _starred(p: float) -> str:
    return _pvalue(p) + ("*" if p < 0.05 else " ")


def _span(result: Backtest) -> list[str]:
    index = max(result.forecasts.values(), key=len).index
    if isinstance(index, pd.DatetimeIndex) and index.is_normalized:
        index = index.date
    return [str(index[0]), str(index[-1])]


def _filter_fits(result: Backtest) -> dict[str, int] | None:
    if result.filter is None:
        return None
    statuses = result.fits["status"][result.fits["law"] == FILTER].tolist()
    return {
        "fits": len(statuses),
        "boundary": statuses.count("boundary"),
        "failed": statuses.count("error"),
    }


def backtest_json(
    results: Sequence[Backtest], *, notes: Sequence[str] = (), warnings: Sequence[str] = ()
) -> str:
    """Strict JSON, in which a figure that is missing or infinite is null.

    `notes` and `warnings` are those that arose outside the backtests, as in reading the file.
    """
    document: dict[str, Any] = {"level": results[0].level, "filter": results[0].filter}
    for result in results:
        first, last = _span(result)
        document["in_sample" if result.window is None else "out_of_sample"] = {
            "first_day": first,
            "last_day": last,
            "window": result.window,
            "refit": result.refit,
            "filter_fits": _filter_fits(result),
            "models": result.table.reset_index().to_dict("records"),
            "warnings": result.warnings,
            "ranking": result.ranking.reset_index().to_dict("records"),
            "comparisons": result.comparisons.to_dict("records"),
            "verdict": result.verdict,
        }
    document |= {"notes": list(notes), "warnings": list(warnings)}
    return _strict_json(document)
