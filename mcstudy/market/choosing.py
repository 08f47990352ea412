"""Which forecasts of risk are best: their losses, Diebold–Mariano tests, and a sentence."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from mcstudy.market.dependence import variance_of_mean
from mcstudy.numerics.jit import Floats

LOSSES = {"fissler_ziegel": "Fissler-Ziegel", "pinball": "pinball"}  # the preferred one first
HISTORICAL = "historical"
BENCHMARK = (HISTORICAL, "raw")
_PAIR_COLUMNS = ("loss", "better", "worse", "difference", "statistic", "pvalue")
_FEWEST = 10  # violations expected; with fewer, a mean of losses is too far from normal
_SIZE = 0.05


class Choice(NamedTuple):
    ranking: pd.DataFrame
    comparisons: pd.DataFrame
    verdict: str


def losses(days: pd.DataFrame, level: float) -> pd.DataFrame:
    """Each day's LOSSES, whose means the true VaR, and the true VaR and ES, make least.

    The Fissler–Ziegel loss is the one whose differences have no unit (Patton, Ziegel and Chen,
    2019). It is NaN unless the ES is negative and finite.
    """
    x, var, es = days[["return", "value_at_risk", "expected_shortfall"]].to_numpy().T
    es, beyond = np.where(np.isfinite(es) & (es < 0), es, np.nan), np.maximum(var - x, 0)
    joint = (var - beyond / level) / es + np.log(-es) - 1
    return pd.DataFrame({"fissler_ziegel": joint, "pinball": level * (x - var) + beyond})


def diebold_mariano(differences: Floats) -> tuple[float, float]:
    """The t statistic of a mean difference of losses, and its two-sided p-value.

    Rare violations skew the differences, and days that lack them favour the bolder model. So the
    p-value is the greater of the t test's and that after Hall's (1992) transformation for skew.
    """
    n = differences.size
    block = round(math.sqrt(n))
    variance = variance_of_mean(differences, block)
    if variance == 0:
        return 0.0, 1.0
    statistic = float(differences.mean()) / math.sqrt(variance)
    centred = differences - differences.mean()
    skew = np.sum(centred**3) / np.sum(centred**2) ** 1.5  # of the mean
    straight = statistic * (1 + skew * statistic / 3 + (skew * statistic) ** 2 / 27) + skew / 6
    return statistic, float(2 * stdtr(1.5 * (n / block - 1), -min(abs(statistic), abs(straight))))


def choose(forecasts: Mapping[tuple[str, str], pd.DataFrame], level: float) -> Choice:
    """Rank the models on the days that they share; one with under half of the days is left out."""
    longest = max(map(len, forecasts.values()))
    kept = {key: days for key, days in forecasts.items() if 2 * len(days) >= longest}
    count = min(map(len, kept.values()))  # only first days can be missing
    daily = {_name(key): losses(days.iloc[-count:], level) for key, days in kept.items()}
    means = pd.DataFrame({name: own.mean(skipna=False) for name, own in daily.items()}).T
    usable = [loss for loss in LOSSES if means[loss].notna().all()]
    testable = level * count >= _FEWEST
    pairs = pd.concat([_pairs(daily, loss, testable) for loss in usable], ignore_index=True)

    loss = usable[0]
    ranking = means.sort_values(loss, kind="stable")
    leader, deciding = ranking.index[0], pairs[pairs["loss"] == loss]
    ranking["pvalue"] = deciding[deciding["better"] == leader].set_index("worse")["adjusted"]
    ranking["standing"] = np.where(ranking["pvalue"] < _SIZE, "worse", "tied")
    ranking.loc[leader, "standing"] = "best"

    words = [f"At {100 * level:g}%, by the {LOSSES[loss]} loss over {count:,} days,"]
    if testable:
        words += [_findings(ranking["standing"]), _against_benchmark(deciding)]
    else:
        words.append(
            f"{leader} leads, but the days cannot tell which model forecasts best: "
            f"{level * count:.3g} violations are expected, and a test needs {_FEWEST}."
        )
    if len(usable) < len(LOSSES):
        words.append("Only VaR is judged, since some ES is infinite or not negative.")
    keys = {_name(key): key for key in forecasts}
    ranking = ranking.reindex(list(dict.fromkeys([*ranking.index, *keys])))
    ranking["standing"] = ranking["standing"].fillna("unranked")
    if absent := [name for name in keys if name not in daily]:
        words.append(f"Not ranked, for lack of forecasts: {_listing(absent)}.")
    ranking.index = pd.MultiIndex.from_tuples(map(keys.get, ranking.index), names=["law", "method"])
    return Choice(ranking, pairs, " ".join(filter(None, words)))


def _name(key: tuple[str, str]) -> str:
    law, method = key
    return f"{method} historical simulation" if law == HISTORICAL else f"{law} by {method}"


def _pairs(daily: Mapping[str, pd.DataFrame], loss: str, testable: bool) -> pd.DataFrame:
    """Every pair counts in Holm's adjustment, because the same days pick the leader."""
    rows, series = [], {name: own[loss].to_numpy() for name, own in daily.items()}
    for better, worse in combinations(sorted(series, key=lambda k: series[k].mean()), 2):
        differences = series[worse] - series[better]
        test = diebold_mariano(differences) if testable else (math.nan, math.nan)
        rows.append((loss, better, worse, differences.mean(), *test))
    pairs = pd.DataFrame(rows, columns=_PAIR_COLUMNS)
    rising = pairs["pvalue"].astype(float).sort_values()
    return pairs.assign(adjusted=(rising * np.arange(len(rows), 0, -1)).cummax().clip(upper=1))


def _listing(names: Iterable[str], word: str = "and") -> str:
    *first, last = names
    return f"{', '.join(first)} {word} {last}" if first else last


def _findings(standing: pd.Series) -> str:
    leader = standing.index[0]
    tied, worse = (list(standing.index[standing == word]) for word in ("tied", "worse"))
    if not tied:
        why = "every other model is worse beyond chance" if worse else "it has no rival"
        return f"{leader} forecasts best: {why}."
    said = f"{leader} leads, but the days cannot tell it from"
    if not worse:
        return f"{said} any other model."
    return f"{said} {_listing(tied, 'or')}. Worse beyond chance: {_listing(worse)}."


def _against_benchmark(pairs: pd.DataFrame) -> str:
    benchmark = _name(BENCHMARK)
    beating = pairs["better"][(pairs["worse"] == benchmark) & (pairs["adjusted"] < _SIZE)]
    if beating.empty:
        return f"No model is shown to beat the benchmark, {benchmark}." if len(pairs) else ""
    everyone = len(beating) == pairs["worse"].nunique()
    return f"The benchmark is beaten by {'every model' if everyone else _listing(beating)}."
