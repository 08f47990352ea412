"""A cell's estimators compared by a criterion, and again under the other reasonable choices."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcstudy.analysis import averages, pairs
from mcstudy.analysis.cells import Cell
from mcstudy.analysis.criteria import Criterion, Groups
from mcstudy.analysis.pairs import Paired
from mcstudy.analysis.series import COUNTS, Series

# "A few" fits are at most five, and at most one in thirty: so few make half of the squared error
# in under one of 3,000 series of normal errors, and in nearly all of Cauchy's.
_FEW, _ONE_IN = 5, 30
# The ways to count failures beside `COUNTS`: each estimator on its own fits, whatever the others
# fitted; and with a failed fit as bad as the worst fit of its case.
OWN, WORST = "own", "worst"
MEDIAN = "median"  # of the criterion's terms, as its second opinion


class Outliers(NamedTuple):
    """The few fits that make most of an RMSE."""

    cell: Cell
    estimator: int
    group: str
    fits: int
    among: int
    share: float  # of the squared error
    worst: int  # the replication's position


class CellComparison(NamedTuple):
    cell: Cell
    main: Paired
    others: dict[str, Paired]  # by the name of another measure, or of a way to count failures
    outliers: list[Outliers]
    omitted: list[str]  # the parameters that are not compared, as not all estimate them


def compared(cell: Cell, criterion: Criterion, checks: bool = True) -> CellComparison | None:
    """None if the cell has nothing to compare.

    Where a few fits make most of an RMSE, the MAD takes its place, unless the user asked for it.
    """
    if not (groups := criterion.groups(cell)):
        return None
    columns = {k for own in groups.values() for k in own}
    candidates = criterion.candidates(cell)
    omitted = [p for p in candidates if cell.column(p) not in columns]
    if criterion.measure.terms is None:
        found = (
            _custom(cell, criterion, groups)
            if criterion.custom
            else _adjusted(cell, criterion, groups)
        )
        return CellComparison(cell, found, {}, [], omitted)
    series, names = cell.series(), list(groups)
    terms = criterion.terms(cell, groups, series)
    outliers = list(_outliers(cell, names, terms)) if criterion.name in ("rmse", "mse") else []
    second, second_terms = criterion.second_opinion, None
    # A MAD of 0, as of an error that is rare, tells nothing.
    telling = all(np.nanmedian(terms[x.estimator, names.index(x.group)]) > 0 for x in outliers)
    if second and outliers and telling and not criterion.asked:
        criterion, second, second_terms = second, criterion, terms
        terms = criterion.terms(cell, groups, series)
    main = pairs.paired(criterion, names, terms, apart=checks)
    others = {}
    if checks and len(cell.current) > 1:
        if second:
            own = second.terms(cell, groups, series) if second_terms is None else second_terms
            key = MEDIAN if second.name == criterion.name else second.name
            others = {criterion.name: main, key: pairs.paired(second, names, own)}
        if any(cell.tallies["failed"]):
            others |= _counting_failures(cell, main, groups, series, terms)
    return CellComparison(cell, main, others, outliers, omitted)


def _outliers(cell: Cell, groups: list[str], squares: np.ndarray) -> Iterator[Outliers]:
    counts = averages.size(~np.isnan(squares))
    squares = np.minimum(np.nan_to_num(squares), np.finfo(float).max / squares.shape[-1])
    if squares.shape[-1] < _ONE_IN:
        return
    largest = -np.sort(np.partition(-squares, _FEW, axis=-1)[..., :_FEW], axis=-1)
    with np.errstate(invalid="ignore"):
        shares = largest.cumsum(axis=-1) / squares.sum(axis=-1, keepdims=True)
    most = (shares > 0.5) & (np.arange(1, _FEW + 1) <= counts[..., None] // _ONE_IN)
    for e, g in np.argwhere(most.any(axis=-1)).tolist():
        if e in cell.current:
            k, worst = int(most[e, g].argmax()), int(squares[e, g].argmax())
            yield Outliers(cell, e, groups[g], k + 1, int(counts[e, g]), shares[e, g, k], worst)


def _counting_failures(
    cell: Cell, main: Paired, groups: Groups, series: Series, terms: np.ndarray
) -> Iterator[tuple[str, Paired]]:
    criterion, has = main.criterion, ~np.isnan(terms)
    if criterion.of_all_fits:
        return
    counts = averages.size(has).min(axis=1)
    yield (
        OWN,
        pairs.unpaired(criterion, main.groups, (main.own, main.own_errors), counts, main.units),
    )
    variants = {
        count: criterion.terms(cell, groups, series.recounted(count))
        for count in COUNTS
        if count != series.count
    }
    if criterion.ideal is None:
        extreme = np.fmax if criterion.measure.better == "lower" else np.fmin
        worst = 0.0 if criterion.of_tests else extreme.reduce(terms, axis=(0, 2), keepdims=True)
        variants[WORST] = np.where(series.failed & has.any(axis=0), worst, terms)
    for name, own in variants.items():
        if not np.array_equal(own, terms, equal_nan=True):
            yield name, pairs.paired(criterion, main.groups, own)


def _custom(cell: Cell, criterion: Criterion, groups: Groups) -> Paired:
    """A store has the figures of the user's measure, but not its code."""
    at = [cell.position[name] for name in groups]
    values, errors = (cell.measures[criterion.name + suffix][:, at] for suffix in ("", "_mcse"))
    counts = cell.measures["valid"]
    return pairs.unpaired(criterion, list(groups), (values, errors), counts, np.ones(len(at)))


def _adjusted(cell: Cell, criterion: Criterion, groups: Groups) -> Paired:
    adjusted = cell.nulls.adjusted(cell.place, cell.series())
    each = [adjusted[column] for (column,) in groups.values()]
    terms = np.stack([x.rejections for x in each], axis=1)
    found = pairs.paired(criterion, list(groups), terms)
    errors = np.stack([x.threshold_error for x in each], axis=1)
    return pairs.with_errors(found, errors, each[0].null_case)
