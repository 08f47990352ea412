"""What a study found, as data: its rankings, their checks, and what else a user should act on.

The risk of telling equal estimators apart holds for all that is claimed. The first ranking takes
nearly all of it. Once that has a clear winner, the estimators are not equal, and the checks and a
second ranking may each take the whole risk; while it is open, they share the little that is left.
"""

from __future__ import annotations

import logging
import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mcstudy._errors import StudyError
from mcstudy.analysis import averages
from mcstudy.analysis.cells import FACTS, Cell, needed_n, tallies, varying
from mcstudy.analysis.comparisons import OWN, WORST, CellComparison
from mcstudy.analysis.criteria import Criterion, criterion
from mcstudy.analysis.ranking import RISK, RISK_OF_CHECKS, Ranking, ranked
from mcstudy.analysis.series import COUNTS
from mcstudy.protocols import FLAGS, Status
from mcstudy.specification import StoreConfig

LIBERAL = "it rejects a true null too often, so its power is no merit: see adjusted_power"
TOO_NARROW = "intervals that cover too rarely have no merit in being narrow"


class Choice(NamedTuple):
    """Another way to rank."""

    kind: str  # measure, failures, factor, parameter or case
    name: str  # of the measure, the way to count failures, the factor, the parameter or the case
    level: Any = None  # of the factor


class Upset(NamedTuple):
    """A choice under which another estimator is ahead."""

    choice: Choice
    winner: int
    loser: int
    clear: bool  # beyond Monte Carlo error
    ratio: float  # the largest of the loser's errors to the winner's, if the criterion has ratios


class Checked(NamedTuple):
    ranking: Ranking
    choices: list[Choice]  # all that were tried
    upsets: list[Upset]


class Unlearnable(NamedTuple):
    """A parameter that is weakly identified in some cells."""

    cells: list[Cell]
    needed: float  # the n at which it could be learned, in the median such cell


@dataclass(frozen=True)
class Findings:
    cells: Sequence[Cell]
    done: int
    planned: int
    rankings: list[Checked]  # the first is the verdict's; it may have no entrants
    settings: dict[str, list[Ranking]]  # a function -> its variants, ranked in each case
    sizes: OffLevel | None  # None if no test has a case in which its null holds
    adjusted: Ranking | None  # by adjusted power, if a test is liberal, or the best may be
    coverage: OffLevel
    partial_coverage: dict[int, float]
    overstated: dict[int, Overstated]
    unlearnable: dict[str, Unlearnable]


def findings(found: Sequence[Cell]) -> Findings:
    """Of one or more cells."""
    first, completed = found[0], tallies(found)["completed"]
    sizes, chosen = _sizes_and_rankings(found, checks=True)
    power = next((x for x in chosen if x.criterion.name == "rejection_rate" and x.parts), None)
    adjusted = None
    if (
        sizes
        and power
        and (sizes.too_many or (power.entrants[1:] and power.best in sizes.doubtful))
    ):
        adjusted = ranked(found, criterion("adjusted_power", first, asked=False))
    return Findings(
        cells=found,
        done=sum(completed[e] for e in first.current),
        planned=len(first.reader.labels("replication")) * len(found) * len(first.current),
        rankings=[checked(x) for x in chosen],
        settings=_settings(chosen[0]),
        sizes=sizes,
        adjusted=adjusted,
        coverage=of_coverage(found),
        partial_coverage=partial_coverage(found),
        overstated=overstated(found),
        unlearnable=_unlearnable(found),
    )


def main_ranking(found: Sequence[Cell]) -> Ranking:
    """That of the verdict, without its checks."""
    return _sizes_and_rankings(found, checks=False)[1][0]


def _sizes_and_rankings(
    found: Sequence[Cell], checks: bool
) -> tuple[OffLevel | None, list[Ranking]]:
    """By the study's `rank_by`; or by accuracy, and by power if there are tests."""
    first, asked = found[0], _asked(found)
    sizes = of_size(found, any_interval=bool(asked and asked.of_tests))

    def rank(by: Criterion) -> Ranking:
        raw_power = by.name == "rejection_rate"
        barred = dict.fromkeys(sizes.too_many, LIBERAL) if sizes and raw_power else {}
        if by.name in ("interval_width", "model_se") and by.measure.better == "lower":
            barred = dict.fromkeys(of_coverage(found).too_many, TOO_NARROW)
        return ranked(found, by, barred, checks)

    if asked:
        return sizes, [rank(asked)]
    by_law = _all_fit_laws(found) and not _families_meet(first.config)
    accuracy = rank(criterion("law_error" if by_law else "rmse", first, asked=False))
    if not any(cell.tests for cell in found):
        if accuracy.entrants and accuracy.alike:  # then it may be the intervals that differ
            coverage = rank(criterion("coverage", first, asked=False))
            if len(coverage.entrants) > 1 and not coverage.alike:
                return sizes, [coverage, accuracy]
        return sizes, [accuracy]
    power = rank(criterion("power", first, asked=False))
    if not accuracy.entrants:
        return sizes, [power]
    if power.parts and (accuracy.alike or len(accuracy.order) < min(len(power.entrants), 2)):
        return sizes, [power, accuracy]
    if accuracy.tied:
        power = replace(power, risk=RISK_OF_CHECKS / 2)
    return sizes, [accuracy, power]


def _asked(found: Sequence[Cell]) -> Criterion | None:
    """A name that a store has kept must not keep it from being reported."""
    reader, name = found[0].reader, found[0].config.analysis.rank_by
    if not (name and any(tallies(found)["valid"])):  # until a fit answers, no output has a name
        return None
    try:
        return criterion(name, found[0])
    except StudyError as error:
        if reader.changes.get("rank_by"):
            raise
        logging.getLogger(__name__).warning("the study's criterion is not used: %s", error)
        return None


def _families_meet(config: StoreConfig) -> bool:
    """Whether a method has a family of its own. The study then asks about its estimands."""
    options = (x.get("options", {}) for x in config.estimators.values())
    return bool(config.fitting.estimands) and any({"family", "families"} & {*x} for x in options)


def _all_fit_laws(found: Sequence[Cell]) -> bool:
    """Whether every estimator with a valid fit has a law error."""
    if "law_error" not in found[0].measures:
        return False
    having = np.asarray(~np.isnan([cell.measures["law_error"] for cell in found]).all(axis=0))
    idle = np.array(tallies(found)["valid"]) == 0
    return bool(having[found[0].current].any() and (having | idle)[found[0].current].all())


def checked(ranking: Ranking) -> Checked:
    """Rank again under each other choice."""
    if not ranking.entrants or len(ranking.order) < 2 or ranking.alike:
        return Checked(ranking, [], [])
    others, top = dict(_other_choices(ranking)), [ranking.best, *ranking.tied]
    risk = (RISK_OF_CHECKS / 2 if ranking.tied else RISK) / max(len(others), 1)
    upsets = []
    for choice, parts in others.items():
        again = ranking.within(parts)
        winner = again.best
        losers = (e for e in top if again.clearly_behind(e, winner, risk))
        if (loser := next(losers, None)) is not None:
            upsets.append(
                Upset(choice, winner, loser, True, again.pooled.largest_ratio(loser, winner))
            )
        elif not ranking.tied and again.pooled.behind[ranking.best, winner] > 0:
            # The few fits that make these differ from the ranking can never be beyond error.
            by_few = choice.name in ("rmse", "mse") and bool(ranking.outliers)
            if choice.kind == "failures" or (choice.kind == "measure" and by_few):
                upsets.append(Upset(choice, winner, ranking.best, False, math.nan))
    return Checked(ranking, list(others), _without_repeats(upsets, others))


def _settings(ranking: Ranking) -> dict[str, list[Ranking]]:
    if not (ranking.entrants and ranking.parts):
        return {}
    first, variants = ranking.cells[0], dict[str, list[int]]()
    for e in ranking.entrants:
        if function := first.config.variant_of.get(first.estimators[e]):
            variants.setdefault(function, []).append(e)
    variants = {function: own for function, own in variants.items() if len(own) > 1}
    if len(ranking.parts) == 1 and ranking.entrants in variants.values():
        return {}  # that is the ranking itself
    claims = max(len(variants) * len(ranking.parts), 1)
    risk = (RISK_OF_CHECKS / 2 if ranking.tied else RISK) / claims
    found = {}
    for function, own in variants.items():
        cases = [replace(ranking, entrants=own, parts=[x], risk=risk) for x in ranking.parts]
        if (cases := [x for x in cases if x.order]) and not all(x.alike for x in cases):
            found[function] = cases
    return found


def _other_choices(ranking: Ranking) -> Iterator[tuple[Choice, list[CellComparison]]]:
    parts = ranking.parts
    for name in dict.fromkeys(name for x in parts for name in x.others):
        if any(x.others.get(name, x.main) is not x.main for x in parts):
            kind = "failures" if name in (OWN, WORST, *COUNTS) else "measure"
            yield Choice(kind, name), [x._replace(main=x.others.get(name, x.main)) for x in parts]
    factors = varying(ranking.cells)
    for name, levels in factors.items():
        groups: dict[str, tuple[Any, list[CellComparison]]] = {}
        for level, part in zip(levels, parts, strict=True):
            groups.setdefault(repr(level), (level, []))[1].append(part)
        yield from ((Choice("factor", name, level), own) for level, own in groups.values())
    if all(x.main.apart or len(x.main.groups) == 1 for x in parts):
        names = dict.fromkeys(name for x in parts for name in x.main.groups)
        for name in names if len(names) > 1 else ():
            having = [x for x in parts if name in x.main.groups]
            own = [x._replace(main=x.main.only(name)) if x.main.apart else x for x in having]
            yield Choice("parameter", name), own
    if len(factors) > 1:
        yield from ((Choice("case", x.cell.label), [x]) for x in parts)


def _without_repeats(upsets: list[Upset], parts: dict[Choice, list[CellComparison]]) -> list[Upset]:
    """A case needs no mention if a level that holds it has the same winner."""
    told = {
        (x.winner, part.cell)
        for x in upsets
        if x.choice.kind == "factor"
        for part in parts[x.choice]
    }
    return [
        x
        for x in upsets
        if x.choice.kind != "case" or (x.winner, parts[x.choice][0].cell) not in told
    ]


def _unlearnable(found: Sequence[Cell]) -> dict[str, Unlearnable]:
    cases: dict[str, list[Cell]] = {}
    for cell in found:
        for name in cell.weak:
            if name in cell.parameters or not cell.measures["valid"].any():
                cases.setdefault(name, []).append(cell)

    def needed(name: str, cell: Cell) -> float:
        return needed_n(cell.n, *(cell.fact(fact, name) for fact in FACTS))

    return {
        name: Unlearnable(own, statistics.median(needed(name, cell) for cell in own))
        for name, own in cases.items()
    }


# Where tests, intervals and standard errors miss their level, by enough to matter.
#
# With many replications nearly every level is missed beyond Monte Carlo error. So a miss must also
# pass a limit of Bradley (1978): the stringent one for the size of a test, on which a
# ranking by power depends, and the liberal one for an interval.


# The errors, as a multiple of the nominal rate, below and above which they are flagged. Intervals
# that are too wide do no harm, so only those that almost never miss are.
_LIMITS = {"size": (0.9, 1.1), "coverage": (0.2, 1.5)}
# Of a false claim on each side, for all estimators and cases together. A false "liberal" would put
# one of two equal tests out of the ranking, so it must be rare.
_RISKS = {"size": 0.01, "coverage": 0.025}
_DOUBT = 0.25  # the risk at which a rate is too high to pass without a word
_OVERSTATED = 2  # standard errors that are so many times the real spread
_FALSE_ALARM = 0.001  # the risk of calling an estimator's right ones overstated, anywhere


class Rate(NamedTuple):
    """Of one estimator's errors: its rejections of a true null, or its intervals that miss."""

    share: float
    parameter: str
    cells: list[Cell]  # one, or all those of an n


class OffLevel(NamedTuple):
    """The worst rate of each estimator that has one beyond a limit."""

    too_many: dict[int, Rate]
    too_few: dict[int, Rate]  # for a size, which is the largest rate under the null, that rate
    doubtful: dict[int, Rate]  # too many by the look of it, but perhaps by chance
    largest: float  # of all rates


class _Count(NamedTuple):
    parameter: str
    cells: list[Cell]
    errors: np.ndarray  # by estimator
    trials: np.ndarray


class Overstated(NamedTuple):
    """An estimator's standard errors of a parameter, as multiples of its estimates' spread."""

    ratio: float  # of their root mean square
    median: float
    on_boundary: float  # the share of their squares that fits on a boundary make
    parameter: str
    cell: Cell


def of_size(found: Sequence[Cell], any_interval: bool = False) -> OffLevel | None:
    """None if the null holds nowhere. With `any_interval`, a study without tests has those."""
    counts = []
    for cell in found:
        tests = cell.tests or (cell.known if any_interval else [])
        if names := [p for p in tests if cell.null_share(p) > 0]:
            series = cell.series()
            rejected, where = series.rejections
            where = where & (cell.nulls.holds(cell.place, series) == 1)
            errors, trials = averages.size(rejected & where), averages.size(where)
            for p in names:
                k = cell.column(p)
                counts.append(_Count(p, [cell], errors[:, k], trials[:, k]))
    return _off_level(counts, "size") if counts else None


def _identified(found: Sequence[Cell]) -> Iterator[tuple[Cell, str]]:
    """No interval of a parameter that cannot be learned is worth a remark."""
    return ((cell, p) for cell in found for p in cell.parameters if p not in cell.weak)


def of_coverage(found: Sequence[Cell]) -> OffLevel:
    counts = []
    for cell, p in _identified(found):
        missing = 1 - cell.measure("coverage", p)
        trials = np.where(np.isnan(missing), 0, cell.measure("interval_count", p))
        counts.append(_Count(p, [cell], np.rint(np.nan_to_num(missing) * trials), trials))
    return _off_level(counts, "coverage") if counts else OffLevel({}, {}, {}, np.nan)


def _off_level(counts: list[_Count], kind: str) -> OffLevel:
    """By exact binomial tests of each cell, and of the cells of each n together."""
    from scipy.special import bdtr, bdtrc

    first, groups = counts[0].cells[0], dict[tuple[str, int], list[_Count]]()
    for x in counts:
        groups.setdefault((x.parameter, x.cells[0].n), []).append(x)
    for (name, _), own in groups.items():
        if len(own) > 1:
            sums = np.sum([(x.errors, x.trials) for x in own], axis=0)
            counts = [*counts, _Count(name, [x.cells[0] for x in own], *sums)]
    errors, trials = np.array([(x.errors, x.trials) for x in counts], int).transpose(1, 0, 2)
    nominal, shares = 1 - first.level, errors / np.maximum(trials, 1)
    claims = max(int(np.count_nonzero(trials[:, first.current])), 1)
    low, high = (limit * nominal for limit in _LIMITS[kind])

    def worst(off: np.ndarray, sign: int) -> dict[int, Rate]:
        found = {}
        for e in first.current:
            if off[:, e].any():
                k = int(np.where(off[:, e], sign * shares[:, e], -np.inf).argmax())
                found[e] = Rate(float(shares[k, e]), counts[k].parameter, counts[k].cells)
        return found

    above = np.where(shares > high, bdtrc(errors - 1, trials, nominal) * claims, np.inf)
    below = np.where(shares < low, bdtr(errors, trials, nominal) * claims, np.inf)
    if kind == "size":
        below = np.where(shares == shares.max(axis=0), below, np.inf)
    return OffLevel(
        too_many=worst(above < _RISKS[kind], 1),
        too_few=worst(below < _RISKS[kind], -1),
        doubtful=worst(above < _DOUBT, 1),
        largest=float(shares[:, first.current].max()),
    )


def partial_coverage(found: Sequence[Cell]) -> dict[int, float]:
    """For each estimator whose coverage rests on a part of its fits, the least such share."""
    least: dict[int, float] = {}
    for cell, p in _identified(found):
        for e in cell.current:
            given, done = cell.measure("interval_count", p)[e], cell.tallies["completed"][e]
            if 0 < given < done:
                least[e] = min(least.get(e, 1.0), given / done)
    return least


def overstated(found: Sequence[Cell]) -> dict[int, Overstated]:
    """Each estimator's worst."""
    from scipy.special import ndtri

    worst: dict[int, tuple[float, Cell, str]] = {}
    places = list(_identified(found))
    sure = -ndtri(_FALSE_ALARM / max(len(places), 1))
    for cell, p in places:
        ratios = cell.measure("relative_error", p) + 1
        with np.errstate(all="ignore"):  # the log of a ratio is nearer to normal
            least = np.log(ratios) - sure * cell.measure("relative_error_mcse", p) / ratios
        for e in cell.current:
            if ratios[e] > worst.get(e, (_OVERSTATED,))[0] and least[e] > 0:
                worst[e] = float(ratios[e]), cell, p
    return {e: _explained(e, *x) for e, x in worst.items()}


def _explained(e: int, ratio: float, cell: Cell, parameter: str) -> Overstated:
    series, column = cell.series(), cell.column(parameter)
    arrays = np.broadcast_arrays(series["stderr"], series.counted, series["status"])
    stderr, counted, status = (x[e, column] for x in arrays)
    given = counted & ~np.isnan(stderr)
    stderr = stderr[given] / cell.measure("empirical_se", parameter)[e]
    squares = (stderr / stderr.max()) ** 2
    on_boundary = squares[status[given] == FLAGS[Status.BOUNDARY]].sum() / squares.sum()
    return Overstated(ratio, float(np.median(stderr)), float(on_boundary), parameter, cell)
