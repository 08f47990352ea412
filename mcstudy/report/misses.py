"""Where coverage or size misses its level beyond Monte Carlo error, and where many fits failed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from mcstudy.report.cells import Cell
from mcstudy.report.ranking import RISK
from mcstudy.report.text import listed

_MANY_FAILED, _MANY_IN_A_CASE, _FEWEST_FAILED = 0.05, 0.25, 5


class Miss(NamedTuple):
    share: float
    parameter: str
    place: str


Misses = dict[int, Miss]  # each estimator's worst


def of_size(found: Sequence[Cell]) -> tuple[Misses, Misses] | None:
    """Those too low and those too high. None if the null holds nowhere."""
    true = [(c, p) for c in found for p in c.tests if c.kind_of_rejections(p) == "size"]
    return _misses(found, true, "rejection_rate", 1 - found[0].level) if true else None


def coverage(found: Sequence[Cell]) -> Iterator[str]:
    level = found[0].level
    places = [(cell, name) for cell in found for name in cell.parameters]
    low, high = _misses(found, places, "coverage", level)
    if low or high:
        sides = {"too rarely": low, "too often": high}
        yield f"Beyond Monte Carlo error, {100 * level:g}% intervals cover {said(found, sides)}."


def said(found: Sequence[Cell], sides: dict[str, Misses]) -> str:
    """The estimators on each side, and the worst figure there."""
    names, parts = found[0].estimators, []
    several = len({p for cell in found for p in cell.known}) > 1
    for side, own in sides.items():
        if own:
            sign, reach = (1, "down to") if side == "too rarely" else (-1, "up to")
            _, e = min((sign * x.share, e) for e, x in own.items())
            share, parameter, place = own[e]
            where = [names[e]] * (len(own) > 1) + [parameter] * several + [place] * bool(place)
            worst = f"{100 * share:.3g}%" + f": {', '.join(where)}" * bool(where)
            parts.append(f"{side} for {listed([names[e] for e in own])} ({reach} {worst})")
    return ", and ".join(parts)


def _misses(
    found: Sequence[Cell], places: list[tuple[Cell, str]], measure: str, nominal: float
) -> tuple[Misses, Misses]:
    """By exact binomial tests of each cell, and of the cells of each n together."""
    if not places:
        return {}, {}
    shares = np.array([cell.measure(measure, p) for cell, p in places])
    sizes = np.array([_trials(cell, measure, p) for cell, p in places])
    sizes = np.where(np.isnan(shares), 0, sizes)
    hits = np.rint(np.nan_to_num(shares) * sizes).astype(int)
    labels = [(p, cell.label * (len(found) > 1)) for cell, p in places]
    groups: dict[tuple[str, int], list[int]] = {}
    for k, (cell, p) in enumerate(places):
        groups.setdefault((p, cell.n), []).append(k)
    if groups := {key: own for key, own in groups.items() if len(own) > 1}:
        labels += [
            (p, f"over {len(own):,} cases" + f" at n = {n:,}" * found[0].has_n)
            for (p, n), own in groups.items()
        ]
        hits, sizes = (
            np.vstack([x, *(x[own].sum(axis=0) for own in groups.values())]) for x in (hits, sizes)
        )
    limit = RISK / 2 / max(int(np.count_nonzero(sizes[:, found[0].current])), 1)
    shares = hits / np.maximum(sizes, 1)
    tails = {1: bdtr(hits, sizes, nominal), -1: bdtrc(hits - 1, sizes, nominal)}
    sides: tuple[Misses, Misses] = {}, {}
    for side, (sign, tail) in zip(sides, tails.items(), strict=True):
        for e in found[0].current:
            if (off := np.flatnonzero(tail[:, e] < limit)).size:
                k = off[np.argmin(sign * shares[off, e])]
                side[e] = Miss(float(shares[k, e]), *labels[k])
    return sides


def _trials(cell: Cell, measure: str, parameter: str) -> np.ndarray:
    if measure == "coverage":
        return cell.measure("interval_count", parameter).astype(int)
    share, error = (cell.measure(x, parameter) for x in (measure, f"{measure}_mcse"))
    with np.errstate(all="ignore"):  # error² = share (1 - share) / trials
        trials = np.where(error > 0, share * (1 - share) / error**2, cell.measures["valid"])
    return np.rint(trials).astype(int)


def failures(found: Sequence[Cell]) -> Iterator[str]:
    done = np.array([cell.measures["completed"] for cell in found])
    rates = np.nan_to_num([cell.measures["failure_rate"] for cell in found])
    failed, parts = np.rint(rates * done), []
    for e in found[0].current:
        name, k = found[0].estimators[e], int(failed[:, e].argmax())
        if (total := failed[:, e].sum()) and total >= _MANY_FAILED * done[:, e].sum():
            parts.append(f"{total:,.0f} of {done[:, e].sum():,} for {name}")
        elif rates[k, e] >= _MANY_IN_A_CASE and failed[k, e] >= _FEWEST_FAILED:
            parts.append(f"{failed[k, e]:,.0f} of {done[k, e]:,} for {name} in {found[k].label}")
    if parts:
        yield f"Fits failed: {listed(parts)}."
