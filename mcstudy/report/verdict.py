"""The verdict: a study's findings in a few plain sentences, the answer first."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from mcstudy._errors import typed
from mcstudy.analysis.cells import OF_RANGE, OF_VALUE, Cell, cells, tallies
from mcstudy.analysis.comparisons import Outliers
from mcstudy.analysis.datasets import reader_of
from mcstudy.analysis.findings import LIBERAL, Findings, Rate, Unlearnable, findings
from mcstudy.report import notes, settings, standings
from mcstudy.report.notebook import Sentences
from mcstudy.report.text import about, counted, listed, percent
from mcstudy.specification import is_users

if TYPE_CHECKING:
    import xarray as xr


def verdict(ds: xr.Dataset, *, rank_by: str | None = None) -> list[str]:
    """Say what a study found, in the sentences that open every report.

    They say which estimator is best or which cannot be told apart, and whether that holds under
    other reasonable choices. Then comes what to act on: failed fits, outliers, a size or a coverage
    that is off, and parameters that cannot be learned.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results, or what `summarize` returns.
    rank_by : str, optional
        The criterion, as `by` in `mcstudy.rank`; by default the study's.

    Returns
    -------
    list of str
        Plain sentences. docs/verdict.md gives the tests behind them. A notebook displays them as
        paragraphs.
    """
    found = cells(reader_of(ds, rank_by=rank_by))
    return Sentences(sentences(findings(found) if found else None))


def sentences(found: Findings | None) -> list[str]:
    if found is None or not found.done:
        return ["There are no fits to judge yet.", *(_unlearnable(found) if found else ())]
    said: list[str] = []
    for k, checked in enumerate(found.rankings):
        said += standings.sentences(checked, found, first=k == 0)
        for function, cases in found.settings.items() if k == 0 else ():
            said += settings.sentences(function, cases)
    said += _sizes(found)
    if found.done < found.planned:
        said.append(f"This rests on {found.done:,} of {found.planned:,} fits.")
    said += _failures(found)
    said += _absences(found)
    said += _outliers(found)
    return [*said, *_coverage(found), *_overstated(found), *_unlearnable(found)]


def _sizes(found: Findings) -> Iterator[str]:
    every, sizes = found.cells, found.sizes
    nominal = f"{100 * (1 - every[0].level):g}%"
    power = next((x.ranking for x in found.rankings if x.ranking.criterion.of_tests), None)
    if sizes is None:
        shares = (x.null_share(p) for x in every for p in x.tests or x.known)
        if power and not all(map(math.isnan, shares)):
            yield f"The null ({notes.null(every)}) holds in no case, so the size is unchecked."
            stated = any(x.null_is_stated(p) for x in every for p in x.tests)
            if not (stated or every[0].config.analysis.null):
                yield "If the tests are of another value than 0, give that as the study's null."
        elif power and power.entrants:
            yield "It is not known where the null holds, so the size is unchecked."
        return
    true_null = f"a true null ({notes.null(every)})"
    if not sizes.too_many:
        yield (
            f"At the {nominal} level, no test rejects {true_null} detectably too often (at most in "
            f"{percent(sizes.largest)})."
        )
    else:
        who, worst = _worst(every, sizes.too_many, 1)
        verb = "rejects" if len(sizes.too_many) == 1 else "reject"
        said = f"At the {nominal} level, {who} {verb} {true_null} too often (up to {worst})"
        if power and power.entrants and LIBERAL in power.unranked.values():
            said += f", and so {'is' if len(sizes.too_many) == 1 else 'are'} not ranked by power"
        yield said + "."
    if power and power.entrants[1:] and power.best in sizes.doubtful and found.adjusted:
        who, worst = _worst(every, {power.best: sizes.doubtful[power.best]}, 1)
        yield f"The size of {who} may be too large ({worst}), which would flatter its power."
    if found.adjusted and found.adjusted.entrants:
        yield standings.at_the_true_size(found.adjusted, sizes.doubtful)
    if safe := {e: x for e, x in sizes.too_few.items() if e not in sizes.too_many}:
        who, worst = _worst(every, safe, 1)
        verb = "is" if len(safe) == 1 else "are"
        yield f"{who} {verb} valid, but conservative (a size of at most {worst})."


def _worst(
    every: Sequence[Cell], rates: Mapping[int, Rate], sign: int, of_hits: bool = False
) -> tuple[str, str]:
    """The estimators, and the most extreme rate of errors, or of hits, with its place."""
    names = every[0].estimators
    e = max(rates, key=lambda e: sign * rates[e].share)
    share, parameter, own = rates[e]
    where = [names[e]] if len(rates) > 1 else []
    if len({p for cell in every for p in cell.known}) > 1:
        where.append(parameter)
    if len(own) > 1:
        where.append(f"over {len(own):,} cases" + (f" at n = {own[0].n:,}" if own[0].has_n else ""))
    elif len(every) > 1:
        where.append(own[0].label)
    figure = percent(1 - share if of_hits else share).replace(".0%", "%")
    return listed([names[e] for e in rates]), f"{figure}: {', '.join(where)}" if where else figure


def _failures(found: Findings) -> Iterator[str]:
    first, counts = found.cells[0], tallies(found.cells)
    failing = [e for e in first.current if counts["failed"][e]]
    groups: dict[str, list[str]] = {}
    for e in failing:
        share = f"{counts['failed'][e]:,} of {counts['completed'][e]:,}"
        groups.setdefault(share, []).append(first.estimators[e])
    parts = [
        f"{share} {'each ' if len(names) > 1 else ''}for {listed(names, most=len(names))}"
        for share, names in groups.items()
    ]
    if failing:
        yield f"Fits failed: {listed(parts, most=len(parts))}."
    yield from notes.gaps(found.cells).values()
    ranking = found.rankings[0].ranking
    lacking = any(
        (failing and counts["valid"][e] < counts["completed"][e]) or ranking.incomplete[e]
        for e in ranking.entrants
    )
    if lacking and len(ranking.entrants) > 1 and not ranking.criterion.of_all_fits:
        if ranking.criterion.custom and first.reader.count != "common":
            yield (
                f"{ranking.criterion.name} rests on each estimator's own fits, which may flatter "
                'one that fails. With count="common" it would rest on the same samples.'
            )
        else:
            both = "both fitted" if failing else "gave both a value"
            yield f"Estimators are compared on the samples that {both}."


def _absences(found: Findings) -> Iterator[str]:
    ranking = found.rankings[0].ranking
    for e, own in ranking.absences().items() if ranking.entrants[1:] else ():
        where = own[0].label if len(own) == 1 else counted(len(own), "case")
        yield f"{own[0].estimators[e]} has no result in {where}, and is compared in the rest."


def _outliers(found: Findings) -> Iterator[str]:
    ranking = next((x.ranking for x in found.rankings if x.ranking.outliers), None)
    if ranking is None:
        return
    names, worst = found.cells[0].estimators, max(ranking.outliers, key=lambda x: x.share / x.fits)
    who = listed(list(dict.fromkeys(names[x.estimator] for x in ranking.outliers)))
    where = ""
    if len(found.cells) > 1:
        own = {x.cell for x in ranking.outliers}
        where = f" in {worst.cell.label if len(own) == 1 else counted(len(own), 'case')}"
    share = f"{math.floor(100 * worst.share)}% of the squares from {worst.fits} of {worst.among:,}"
    robust = any(x.main.criterion.is_median for x in ranking.parts)
    instead = ", so the median absolute error (MAD) stands in" if robust else ""
    yield f"A few fits make most of the RMSE of {who}{where} ({share}){instead}."
    yield from _replay(worst, len(found.cells) > 1)


def _replay(worst: Outliers, several: bool) -> Iterator[str]:
    cell, reader = worst.cell, worst.cell.reader
    name, config = cell.estimators[worst.estimator], cell.config
    replication = reader.labels("replication")[worst.worst]
    entries = [config.scenarios.get(cell.scenario)]
    entries.append(config.estimators.get(name))
    if config.imported:
        where = f" in {cell.label}" if several else ""
        yield f"The worst, to replay at its source, is {name}'s replication {replication}{where}."
        return
    choices: dict[str, object] = {"estimator": name}
    if len(config.scenarios) > 1 or None in entries:
        choices["scenario"] = cell.scenario
    if len(config.n) > 1 or cell.n not in config.n:
        choices["n"] = cell.n
    yield "To replay the worst:"
    # A store holds no code, so the command line needs the config that names the user's.
    own_code = any(map(is_users, [*config.scenarios.values(), *config.estimators.values()]))
    in_the_store = None not in entries and cell.n in config.n
    if reader.path and in_the_store and ("origin" in reader.attrs or not own_code):
        flags = [f"--{key}={value}" for key, value in choices.items()]
        yield typed(["mcstudy", "replay", reader.path, f"--replication={replication}", *flags])
    else:
        yield f"study.replay({replication}, {', '.join(f'{k}={x!r}' for k, x in choices.items())})"


def _coverage(found: Findings) -> Iterator[str]:
    every, (low, high, *_), parts = found.cells, found.coverage, []
    if low:
        who, worst = _worst(every, low, 1, of_hits=True)
        parts.append(f"too rarely for {who} (down to {worst})")
    if high := {e: x for e, x in high.items() if e not in found.overstated}:
        who, worst = _worst(every, high, -1, of_hits=True)
        parts.append(f"too often for {who} (up to {worst})")
    if parts:
        yield f"{100 * every[0].level:g}% intervals cover {', and '.join(parts)}."
    if shares := found.partial_coverage:
        who = listed([every[0].estimators[e] for e in shares])
        yield (
            f"The coverage of {who} rests on a part of the fits: as few as "
            f"{percent(min(shares.values()))} of them have an interval that counts."
        )


def _overstated(found: Findings) -> Iterator[str]:
    if not found.overstated:
        return
    names, own = found.cells[0].estimators, found.overstated
    ratio, median, on_boundary, parameter, cell = max(own.values(), key=lambda x: x.ratio)
    where = f" in {cell.label}" if len(found.cells) > 1 else ""
    said = (
        f"The standard errors of {listed([names[e] for e in own])} are off: for {parameter}"
        f"{where}, their root mean square is up to {about(ratio)} times the real spread"
    )
    if ratio > 2 * median:
        said += f" (their median {about(median)} times)"
        said += ", through fits on a boundary" if on_boundary > 0.9 else ""
    yield said + "."


def _unlearnable(found: Findings) -> Iterator[str]:
    if not (cases := found.unlearnable):
        return
    pooled = len({cell.scenario for cell in found.cells}) > 1
    yield _where(len(found.cells), cases) if pooled else _when(cases)
    needs: dict[str, dict[str, list[str]]] = {}
    for name, (own, n) in cases.items():
        needs.setdefault(_precision(own, name), {}).setdefault(about(n), []).append(name)
    parts = []
    for precision, sizes in needs.items():
        (size, names), *rest = sizes.items()
        each = [f"{listed(names)} {'needs' if len(names) == 1 else 'need'} n = {size}"]
        each += [f"{listed(names)} n = {size}" for size, names in rest]
        parts.append(f"{precision}, {listed(each, last=', ')}")
    source = f"by the {notes.BOUND}" + (", in the median such case" if pooled else "")
    yield f"For a standard deviation of {'; for '.join(parts)} ({source})."


def _when(cases: Mapping[str, Unlearnable]) -> str:
    groups: dict[str, list[str]] = {}
    for name, (own, _) in cases.items():
        when = f"{'at' if len(own) == 1 else 'up to'} n = {max(cell.n for cell in own):,}"
        groups.setdefault(when, []).append(name)
    (when, names), *rest = groups.items()
    others = "".join(f", nor {listed(names)} {when}" for when, names in rest)
    return f"{listed(names)} cannot be learned {when}{others}."


def _where(every: int, cases: Mapping[str, Unlearnable]) -> str:
    largest = max(cell.n for own, _ in cases.values() for cell in own)
    groups: dict[int, list[str]] = {}
    for name, (own, _) in cases.items():
        groups.setdefault(len(own), []).append(name)
    (count, names), *rest = groups.items()
    others = "".join(f", {listed(names)} in {count:,}" for count, names in rest)
    return (
        f"{listed(names)} cannot be learned in {count:,} of {every:,} cases{others} "
        f"(with n up to {largest:,})."
    )


def _precision(own: list[Cell], name: str) -> str:
    spans = {cell.fact("domain_high", name) - cell.fact("domain_low", name) for cell in own}
    of_range, of_value = f"{OF_RANGE:.0%} of the range", f"{OF_VALUE:.0%} of the true value"
    if math.inf in spans:
        return of_value if len(spans) == 1 else f"{of_range}, or else {of_value}"
    return f"{OF_RANGE * min(spans):g}" if len(spans) == 1 else of_range
