"""Where tests, intervals and standard errors miss their level, by enough to matter.

With many replications nearly every level is missed beyond Monte Carlo error. So a miss must also
pass a limit of Bradley (1978): the stringent one for the size of a test, on which a
ranking by power depends, and the liberal one for an interval.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.analysis import averages
from mcstudy.analysis.cells import Cell
from mcstudy.protocols import FLAGS, Status

# The errors, as a multiple of the nominal rate, below and above which they are flagged. Intervals
# that are too wide do no harm, so only those that almost never miss are.
_LIMITS = {"size": (0.9, 1.1), "coverage": (0.2, 1.5)}
# Of a false claim on each side, for all estimators and cases together. A false "liberal" would put
# one of two equal tests out of the ranking, so it must be rare.
_RISKS = {"size": 0.01, "coverage": 0.025}
_DOUBT = 0.25  # the risk at which a rate is too high to pass without a word
_OVERSTATED = 2  # standard errors that are so many times the real spread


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
    worst: dict[int, tuple[float, Cell, str]] = {}
    for cell, p in _identified(found):
        ratios = cell.measure("relative_error", p) + 1
        with np.errstate(all="ignore"):  # the log of a ratio is nearer to normal
            least = np.log(ratios) - 3 * cell.measure("relative_error_mcse", p) / ratios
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
