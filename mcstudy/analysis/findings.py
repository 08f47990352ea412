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
from mcstudy.analysis import calibration
from mcstudy.analysis.calibration import OffLevel, Overstated
from mcstudy.analysis.cells import FACTS, Cell, needed_n, tallies, varying
from mcstudy.analysis.comparisons import OWN, WORST, CellComparison
from mcstudy.analysis.criteria import Criterion, criterion
from mcstudy.analysis.ranking import RISK, RISK_OF_CHECKS, Ranking, ranked
from mcstudy.analysis.series import COUNTS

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
        sizes=sizes,
        adjusted=adjusted,
        coverage=calibration.of_coverage(found),
        partial_coverage=calibration.partial_coverage(found),
        overstated=calibration.overstated(found),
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
    sizes = calibration.of_size(found, any_interval=bool(asked and asked.of_tests))

    def rank(by: Criterion) -> Ranking:
        raw_power = by.name == "rejection_rate"
        barred = dict.fromkeys(sizes.too_many, LIBERAL) if sizes and raw_power else {}
        if by.name in ("interval_width", "model_se") and by.measure.better == "lower":
            barred = dict.fromkeys(calibration.of_coverage(found).too_many, TOO_NARROW)
        return ranked(found, by, barred, checks)

    if asked:
        return sizes, [rank(asked)]
    accuracy = rank(criterion("law_error" if _all_fit_laws(found) else "rmse", first, asked=False))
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
