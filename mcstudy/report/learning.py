"""Which parameters cannot be learned at a study's n, and the n that they need."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Sequence

from mcstudy.report.cells import Cell
from mcstudy.report.text import listed

_OF_RANGE, _OF_VALUE = 0.05, 0.25  # the standard deviation at which a parameter counts as learned


def unlearnable(found: Sequence[Cell]) -> Iterator[str]:
    cases: dict[str, list[Cell]] = {}
    for cell in found:
        for name in cell.weak:
            cases.setdefault(name, []).append(cell)
    if not cases:
        return
    pooled = len({cell.scenario for cell in found}) > 1
    yield _where(found, cases) if pooled else _when(cases)
    needs: dict[str, dict[str, list[str]]] = {}
    for name, own in cases.items():
        n = statistics.median(cell.n * _shortfall(cell, name) ** 2 for cell in own)
        size = f"{float(f'{n:.2g}'):,.0f}" if n < 1e12 else "1e12 or more"
        needs.setdefault(_precision(own, name), {}).setdefault(size, []).append(name)
    parts = []
    for precision, sizes in needs.items():
        each = [
            f"{listed(names)} {'' if k else 'needs ' if len(names) == 1 else 'need '}n = {size}"
            for k, (size, names) in enumerate(sizes.items())
        ]
        parts.append(f"{precision}, {listed(each, last=', ')}")
    source = "by the Cramér–Rao bound" + ", in the median such case" * pooled
    yield f"For a standard deviation of {'; for '.join(parts)} ({source})."


def _when(cases: dict[str, list[Cell]]) -> str:
    groups: dict[str, list[str]] = {}
    for name, own in cases.items():
        when = f"{'at' if len(own) == 1 else 'up to'} n = {max(cell.n for cell in own):,}"
        groups.setdefault(when, []).append(name)
    (when, names), *rest = groups.items()
    others = "".join(f", nor {listed(names)} {when}" for when, names in rest)
    return f"Being weakly identified, {listed(names)} cannot be learned {when}{others}."


def _where(found: Sequence[Cell], cases: dict[str, list[Cell]]) -> str:
    largest = max(cell.n for own in cases.values() for cell in own)
    groups: dict[int, list[str]] = {}
    for name, own in cases.items():
        groups.setdefault(len(own), []).append(name)
    (count, names), *rest = groups.items()
    others = "".join(f", {listed(names)} in {count:,}" for count, names in rest)
    return (
        f"Being weakly identified, {listed(names)} cannot be learned in {count:,} of "
        f"{len(found):,} cases{others} (with n up to {largest:,})."
    )


def _span(cell: Cell, name: str) -> float:
    return cell.fact("domain_high", name) - cell.fact("domain_low", name)


def _shortfall(cell: Cell, name: str) -> float:
    """The bound over the wanted one. It falls as 1 / √n."""
    span = _span(cell, name)
    wanted = _OF_RANGE * span if math.isfinite(span) else _OF_VALUE * cell.fact("truth", name)
    return min(cell.fact("cramer_rao", name) / wanted, 1e100)


def _precision(own: list[Cell], name: str) -> str:
    spans = {_span(cell, name) for cell in own}
    of_range, of_value = f"{_OF_RANGE:.0%} of the range", f"{_OF_VALUE:.0%} of the true value"
    if math.inf in spans:
        return of_value if len(spans) == 1 else f"{of_range}, or else {of_value}"
    return f"{_OF_RANGE * min(spans):g}" if len(spans) == 1 else of_range
