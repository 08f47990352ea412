"""A cell's estimators compared by a criterion: pair by pair, and again under other choices."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcstudy.analysis import averages
from mcstudy.analysis.cells import Cell
from mcstudy.analysis.criteria import Criterion, Groups
from mcstudy.analysis.series import COUNTS, Series
from mcstudy.analysis.sign_flips import Differences, summarized

# Every pair of estimators in one cell, compared on the samples that both fitted.
#
# A pair's *gap* is the loss of its first less that of its second. For a criterion with a unit, it
# is the log of their ratio, on the scale of the errors; for a bias, in units of the usual RMSE.


# The most that a ratio counts for. Much less would make a ranking a vote of the cases, and much
# more would let one case in which an estimator is nearly exact outweigh several bad ones.
CAP = math.log(3)
SAME = 1e-9  # relative: a smaller difference is rounding
_HUGE = 1e140  # times the usual term: it stands in for more, so that sums of squares stay finite
_APART = 12  # the most parameters that are also compared one by one
_AT_ONCE = 2**18  # values of a temporary array
# The log of a median of absolute errors moves about so much with the share that lies above it:
# 2.3 for normal errors, 3.1 for Cauchy's. It only weighs cases, so the test is exact with any.
_MEDIAN_SLOPE = 2.5


@dataclass(frozen=True)
class Paired:
    """Arrays have the axes (pair, group), for the pairs of `numpy.triu_indices`."""

    criterion: Criterion
    groups: list[str]  # the parameters or vectors, or "" for a measure of whole fits
    own: np.ndarray  # each estimator's figures on its own fits, by estimator and group
    own_errors: np.ndarray
    units: np.ndarray  # by group
    values: np.ndarray  # the figures of the two, along a last axis
    gaps: np.ndarray  # NaN where they share no sample
    shared: np.ndarray  # the number of samples
    variances: np.ndarray  # by pair: of the sums of the first's and second's figures, and of gaps
    # By pair. The first column is of all groups together, and the last of those in which neither is
    # exact, unless that is all or none. Between them there is one for each group, if it is `apart`.
    differences: Differences
    unpaired: np.ndarray  # an error of the gap that no replication accounts for
    source: Hashable = None  # of that error, if other cells share it
    apart: bool = False

    def only(self, group: str) -> Paired:
        """For one that was compared `apart`. It can be tested, but has no errors to show."""
        k = self.groups.index(group)
        by_group = ("own", "own_errors", "values", "gaps", "shared", "unpaired")
        return replace(
            self,
            groups=[group],
            apart=False,
            units=self.units[[k]],
            differences=Differences(*(x[:, [k + 1]] for x in self.differences)),
            **{name: getattr(self, name)[:, [k]] for name in by_group},
        )


def paired(
    criterion: Criterion, groups: list[str], terms: np.ndarray, apart: bool = False
) -> Paired:
    """From `Criterion.terms`."""
    has, apart = ~np.isnan(terms), apart and 1 < len(groups) <= _APART
    first, second = np.triu_indices(len(terms), 1)
    step = max(_AT_ONCE // terms[0].size, 1)
    with np.errstate(all="ignore"):
        scale = _scale(criterion, terms)
        terms = np.clip(terms / scale[:, None], -_HUGE, _HUGE)
        own = criterion.measure.average(terms, has)
        mixed = criterion.by_ratio and len(groups) > 1 and (terms == 0).any()
        units, parts = _units(criterion, terms, has), []
        for start in range(0, max(first.size, 1), step):
            pairs = np.array([first[start : start + step], second[start : start + step]])
            both = has[pairs].all(axis=0)
            if (has[pairs] == both).all():
                values, errors = (x[pairs] for x in own)
            else:
                values, errors = criterion.measure.average(terms[pairs], both[None])
            two = np.where(both, terms[pairs], 0.0)
            gaps = _gaps(criterion, values, units)
            each = _differences(criterion, two, both, values, gaps, units)
            columns = [each.sum(axis=1, keepdims=True), *([each] if apart else [])]
            if mixed or apart:
                columns.append(each.sum(axis=1, keepdims=True, where=~np.isinf(gaps)[..., None]))
            summary = summarized(np.concatenate(columns, axis=1))
            variances = _variances(criterion, two, both, values, errors, units)
            parts.append(
                (np.moveaxis(values, 0, -1), gaps, averages.size(both), variances, *summary)
            )
    values, gaps, shared, variances, *rest = map(np.concatenate, zip(*parts, strict=True))
    power = 0.5 if criterion.is_root else 1.0
    unit = scale**power

    def restored(figures: np.ndarray, unit: np.ndarray) -> np.ndarray:
        overflowed = np.abs(figures) > (_HUGE / 1e20) ** power
        return np.where(overflowed, np.copysign(np.inf, figures), figures * unit)

    return Paired(
        criterion,
        groups,
        own=restored(own[0], unit),
        own_errors=restored(own[1], unit),
        units=units if criterion.by_ratio else units * unit,
        values=restored(values, unit[:, None]),
        gaps=gaps,
        shared=shared,
        variances=variances,
        differences=Differences(*rest),
        unpaired=np.zeros(gaps.shape),
        apart=apart,
    )


def unpaired(
    criterion: Criterion,
    groups: list[str],
    own: averages.Figure,
    counts: np.ndarray,
    units: np.ndarray,
) -> Paired:
    """From figures alone, as if the estimators had seen different samples."""
    pairs = np.array(np.triu_indices(len(counts), 1))
    values, errors = (x[pairs] for x in own)
    with np.errstate(all="ignore"):
        gaps = _gaps(criterion, values, units)
        counted = np.nan_to_num(np.clip(gaps, -CAP, CAP) if criterion.by_ratio else gaps)
        scale = np.abs(counted / (values[0] - values[1])) if criterion.by_ratio else 1 / units
        error = np.nan_to_num(scale * np.hypot(*errors))
    total, nothing = counted.sum(axis=1, keepdims=True), np.zeros((len(gaps), 1))
    variances = np.nansum([*(errors / units), error], axis=-1).T ** 2
    return Paired(
        *(criterion, groups, *own, units, np.moveaxis(values, 0, -1), gaps),
        shared=np.where(np.isnan(gaps), 0, counts[pairs].min(axis=0)[:, None]),
        variances=variances,
        differences=Differences(total, nothing[..., None], nothing, nothing + np.inf),
        unpaired=error,
    )


def with_errors(found: Paired, errors: np.ndarray, source: Hashable) -> Paired:
    """With more errors, by estimator and group, which come from outside the cell."""
    two = np.nan_to_num(errors)[np.array(np.triu_indices(len(errors), 1))]
    more = np.array([*two, np.hypot(*two)])
    return replace(
        found,
        own_errors=np.hypot(found.own_errors, errors),
        variances=found.variances + more.sum(axis=-1).T ** 2,
        unpaired=more[2],
        source=source,
    )


def _scale(criterion: Criterion, terms: np.ndarray) -> np.ndarray:
    """For terms that have a unit, a power of 4 near their usual size, by group; else 1."""
    if not criterion.measure.degree:
        return np.ones(terms.shape[1])
    logs = np.log2(np.abs(terms))
    finite = np.isfinite(logs)
    usual = logs.sum(axis=(0, 2), where=finite) / finite.sum(axis=(0, 2))
    return np.asarray(4.0 ** np.rint(np.nan_to_num(usual) / 2))


def _units(criterion: Criterion, terms: np.ndarray, has: np.ndarray) -> np.ndarray:
    """For a bias, the median of the estimators' RMSEs; else 1."""
    if criterion.by_ratio or not criterion.measure.degree:
        return np.ones(terms.shape[1])
    rmse = np.sqrt(averages.centre(terms**2, has))[..., 0].T
    return np.nan_to_num(averages.median(rmse, rmse > 0)[0], nan=1.0)


def _signs(criterion: Criterion, values: np.ndarray) -> np.ndarray:
    """1 where a higher figure is worse, and else -1."""
    if criterion.ideal is not None:
        return np.where(values >= criterion.ideal, 1.0, -1.0)
    return np.full(values.shape, 1.0 if criterion.measure.better == "lower" else -1.0)


def _gaps(criterion: Criterion, values: np.ndarray, units: np.ndarray) -> np.ndarray:
    if criterion.by_ratio:
        losses = _signs(criterion, values) * np.log(values) / criterion.measure.degree
    else:
        losses = _signs(criterion, values) * (values - (criterion.ideal or 0.0)) / units
    return np.where(_same(*values), 0.0, losses[0] - losses[1])


def _same(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(a - b) <= SAME * np.abs(a))


def _differences(
    criterion: Criterion,
    two: np.ndarray,
    both: np.ndarray,
    values: np.ndarray,
    gaps: np.ndarray,
    units: np.ndarray,
) -> np.ndarray:
    """Each replication's part in the capped gap.

    They are scaled by what stays the same when the two swap fits, so that their signs are as
    random as the test assumes.
    """
    signs = _signs(criterion, values)[..., None]
    pooled, where = np.concatenate(two, axis=-1), np.concatenate([both, both], axis=-1)
    if criterion.is_median:  # Mood's scores: on which side of the common median each term lies
        middle = averages.median(pooled, where)[0][..., None]
        losses = signs * np.where(_same(two, middle), 0.0, np.sign(two - middle)) / 2
    else:
        losses = signs * (two - (criterion.ideal or 0.0))
    each = np.where(both & ~_same(*losses), losses[0] - losses[1], 0.0)
    each /= np.maximum(averages.size(both), 1)[..., None]
    total = each.sum(axis=-1)
    if criterion.is_median and criterion.by_ratio:
        scale = np.minimum(_MEDIAN_SLOPE, CAP / np.abs(total))
    elif criterion.is_median:
        distances = np.abs(pooled - middle)
        usual = averages.median(distances, where)[0]
        scale = 4 * np.where(usual > 0, usual, averages.centre(distances, where)[..., 0])
    elif criterion.by_ratio:
        power = criterion.measure.degree * (2 if criterion.is_root else 1)
        slope = 1 / (power * averages.centre(pooled, where)[..., 0])  # of the gap, where it is 0
        scale = np.where(np.abs(gaps) > 1e-6, np.clip(gaps, -CAP, CAP) / total, slope)
    else:
        scale = 1 / units
    return np.asarray(each * np.where(np.isfinite(scale), scale, 0.0)[..., None])


def _variances(
    criterion: Criterion,
    two: np.ndarray,
    both: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
    units: np.ndarray,
) -> np.ndarray:
    """By the delta method, for the reader. No claim rests on them."""
    if criterion.is_median:
        influence = np.sign(two - values[..., None])
    else:
        influence = two - averages.centre(two, both[None])
    influence = np.where(both, influence, 0.0)
    scale = errors / np.linalg.norm(influence, axis=-1)
    scale /= criterion.measure.degree * values if criterion.by_ratio else units
    scale = np.where(np.isfinite(scale), scale * _signs(criterion, values), 0.0)
    a, b = (influence * scale[..., None]).sum(axis=-2)
    return np.stack([(x**2).sum(axis=-1) for x in (a, b, a - b)], axis=-1)


# A cell's estimators compared by a criterion, and again under the other reasonable choices.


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
    incomplete: np.ndarray  # by estimator, the fits that did not fail, but lack what is compared


def compared(cell: Cell, criterion: Criterion, checks: bool = True) -> CellComparison | None:
    """None if the cell has nothing to compare.

    Where a few fits make most of an RMSE, the MAD takes its place, unless the user asked for it.
    """
    if not (groups := criterion.groups(cell)):
        return None
    columns = {k for own in groups.values() for k in own}
    candidates = criterion.candidates(cell)
    omitted = [p for p in candidates if cell.column(p) not in columns]
    incomplete = criterion.incomplete(cell, groups)
    if criterion.measure.terms is None:
        found = (
            _custom(cell, criterion, groups)
            if criterion.custom
            else _adjusted(cell, criterion, groups)
        )
        return CellComparison(cell, found, {}, [], omitted, averages.size(incomplete))
    series, names = cell.series(), list(groups)
    terms = criterion.terms(cell, groups, series)
    outliers = list(_outliers(cell, names, terms)) if criterion.name in ("rmse", "mse") else []
    second, second_terms = criterion.second_opinion, None
    # A MAD of 0, as of an error that is rare, tells nothing.
    telling = all(np.nanmedian(terms[x.estimator, names.index(x.group)]) > 0 for x in outliers)
    if second and outliers and telling and not criterion.asked:
        criterion, second, second_terms = second, criterion, terms
        terms = criterion.terms(cell, groups, series)
    main = paired(criterion, names, terms, apart=checks)
    others = {}
    checks = checks and len(cell.current) > 1
    if checks and second:
        own = second.terms(cell, groups, series) if second_terms is None else second_terms
        key = MEDIAN if second.name == criterion.name else second.name
        others = {criterion.name: main, key: paired(second, names, own)}
    if incomplete.any() or (checks and any(cell.tallies["failed"])):
        others |= _counting_failures(cell, main, groups, series, terms)
    return CellComparison(cell, main, others, outliers, omitted, averages.size(incomplete))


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
        unpaired(criterion, main.groups, (main.own, main.own_errors), counts, main.units),
    )
    variants = {
        count: criterion.terms(cell, groups, series.recounted(count))
        for count in COUNTS
        if count != series.count
    }
    if criterion.ideal is None:
        extreme = np.fmax if criterion.measure.better == "lower" else np.fmin
        worst = 0.0 if criterion.of_tests else extreme.reduce(terms, axis=(0, 2), keepdims=True)
        failed = series.failed | (criterion.incomplete(cell, groups)[:, None] & ~has)
        variants[WORST] = np.where(failed & has.any(axis=0), worst, terms)
    for name, own in variants.items():
        if not np.array_equal(own, terms, equal_nan=True):
            yield name, paired(criterion, main.groups, own)


def _custom(cell: Cell, criterion: Criterion, groups: Groups) -> Paired:
    """A store has the figures of the user's measure, but not its code."""
    if criterion.name in cell.overall:
        values, errors = (x[:, None] for x in cell.overall[criterion.name])
    else:
        at = [cell.position[name] for name in groups]
        values, errors = (cell.measures[criterion.name + x][:, at] for x in ("", "_mcse"))
    counts = cell.measures["valid"]
    return unpaired(criterion, list(groups), (values, errors), counts, np.ones(len(groups)))


def _adjusted(cell: Cell, criterion: Criterion, groups: Groups) -> Paired:
    adjusted = cell.nulls.adjusted(cell.place, cell.series())
    each = [adjusted[column] for (column,) in groups.values()]
    terms = np.stack([x.rejections for x in each], axis=1)
    found = paired(criterion, list(groups), terms)
    errors = np.stack([x.threshold_error for x in each], axis=1)
    return with_errors(found, errors, each[0].null_case)
