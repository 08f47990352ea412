"""A ranking and its checks, in sentences and as a table."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from mcstudy.analysis.cells import Cell, runtimes
from mcstudy.analysis.comparisons import MEDIAN, OWN, WORST
from mcstudy.analysis.findings import LIBERAL, Checked, Choice, Findings, Upset
from mcstudy.analysis.measures import MEASURES
from mcstudy.analysis.ranking import RETIRED, Ranking
from mcstudy.report import digits, notes
from mcstudy.report.blocks import Entry, Row, Table
from mcstudy.report.text import MISSING, about, counted, duration, listed

_MANY_TRUTHS = 10  # over which a prior's luck evens out
_NAMED = 4  # the most rivals, or places of an upset, that a sentence names one by one
_SIZES = 6  # the most values of n with a column each
_ROUNDING = 1e-9  # relative: a smaller error is none, and would call for ten digits
_FAILURES = {
    OWN: "if each is judged on its own fits, as in the tables of the measures",
    WORST: "if a failed fit counts as the worst result",
    "finite": "if every finite estimate counts",
    "converged": "if only converged fits count",
    "common": "on the samples in which all converged",
}


def sentences(checked: Checked, found: Findings, first: bool) -> Iterator[str]:
    """Only the `first` ranking of a verdict says why it is empty, or what a fit costs."""
    ranking, names = checked.ranking, found.cells[0].estimators
    if not ranking.entrants:
        if first:
            yield from _nothing(ranking, found)
        return
    what = _what(ranking, found.cells)
    if len(ranking.order) == 1:
        yield f"{_alone(ranking, what)}{_cost(ranking) if first else ''}."
    elif ranking.alike:
        if first or ranking.criterion.of_tests:
            every = listed([names[e] for e in ranking.order])
            yield f"{every} have the same {what}{_figure(ranking, ', ')}."
    else:
        yield from _contest(checked, what, first)
    truths = len({cell.scenario for cell in ranking.cells})
    if ranking.order[1:] and truths < _MANY_TRUTHS and found.cells[0].has_prior(ranking.best):
        suited = "this truth" if truths == 1 else "these truths"
        yield f"{names[ranking.best]} has a prior, which may suit {suited} by luck."
    reasons: dict[str, list[str]] = {}
    for e, reason in ranking.left_out.items():
        if reason not in (RETIRED, LIBERAL) and first:
            reasons.setdefault(reason, []).append(names[e])
    for reason, own in reasons.items():
        yield f"Not ranked, as {reason}: {listed(own)}."


def _nothing(ranking: Ranking, found: Findings) -> Iterator[str]:
    every, criterion = found.cells, ranking.criterion
    if not any(cell.measures["valid"][cell.current].any() for cell in every):
        yield "No fit gave an estimate, so nothing is ranked."
    elif LIBERAL in ranking.unranked.values():
        yield "No test holds its size, so none is ranked by power."
    elif ranking.parts:
        yield f"Nothing is ranked, as {list(ranking.unranked.values())[-1]}."
    elif criterion.name == "adjusted_power" and criterion.of_tests:
        yield "Nothing is ranked: no case with an effect has a matching case with a true null."
    elif criterion.of_tests and any(cell.tests for cell in every):
        yield _rejections(every)
        if found.sizes is None:
            yield "No test is ranked, as it is not known where the null holds."
    elif criterion.asked:
        yield f"Nothing is ranked: these results have no {criterion.measure.heading} to compare."
    elif any(cell.parameters for cell in every):
        yield "Nothing is ranked, as the estimators have no parameter in common: select one."
    else:
        yield "No estimate has a true value, so nothing is ranked."
        if (outputs := every[0].outputs) and every[0].current[1:]:
            name = outputs[0]
            yield f'rank_by="{name}" would rank by its mean, or "-{name}" if more is better.'


def _rejections(every: Sequence[Cell]) -> str:
    rates = np.array([cell.measure("rejection_rate", p) for cell in every for p in cell.tests])
    parts = []
    for e in every[0].current:
        if (own := rates[~np.isnan(rates[:, e]), e]).size:
            ends = dict.fromkeys(f"{100 * x:.3g}%" for x in (own.min(), own.max()))
            parts.append(f"{every[0].estimators[e]} rejects in {' to '.join(ends)}")
    return f"{listed(parts)} of the samples."


def _what(ranking: Ranking, every: Sequence[Cell]) -> str:
    """The criterion, and what it is taken over."""
    criterion, said = ranking.criterion, ranking.criterion.measure.heading
    groups = list(dict.fromkeys(name for x in ranking.parts for name in x.main.groups if name))
    if robust := sum(x.main.criterion != criterion for x in ranking.parts):
        said += f" (the MAD in {counted(robust, 'case')})"
    nameless = groups in (["estimate"], ["parameter"])
    if groups and not nameless and (not criterion.of_tests or len(groups) > 1):
        said += f" for {listed(groups) if len(groups) <= 6 else counted(len(groups), 'parameter')}"
    if criterion.by_ratio and any(
        name not in x.cell.position for x in ranking.parts for name in x.main.groups if name
    ):
        said += " (a vector's errors in total)"
    if len(every) > 1 and len(ranking.parts) == 1:
        said += f" in {ranking.cells[0].label}"
    elif criterion.of_tests and len(ranking.parts) < len(every):
        said += f" over {len(ranking.parts):,} cases with an effect"
    elif len(every) > 1:
        among = f" of {len(every):,}" if len(ranking.parts) < len(every) else ""
        said += f" over {len(ranking.parts):,}{among} cases"
    if omitted := list(dict.fromkeys(name for x in ranking.parts for name in x.omitted)):
        said += f" (not all estimate {listed(omitted, most=_NAMED)})"
    if ranking.weak:
        said += " (which says little, as all that is compared is weakly identified)"
    elif groups and any(cell.weak for cell in every):
        said += " (without what is weakly identified)"
    return said


def _figure(ranking: Ranking, lead: str) -> str:
    """The best's, unless that is only a ratio of 1, or marks where a search stopped."""
    criterion = ranking.criterion
    if criterion.by_ratio and (ranking.weak or not ranking.single):
        return ""
    said = lead + _shown(ranking, ranking.best)
    if not ranking.single:
        said += " on average"
    if criterion.name == "law_error":
        said += " (an efficient estimator has 1 at large n)"
    return said


def _shown(ranking: Ranking, e: int) -> str:
    criterion, figure = ranking.criterion, ranking.figure(e)
    if criterion.name == "runtime":
        return duration(figure[0])
    said, percent = _entry(*figure, criterion.measure.percent).value, criterion.measure.percent
    if criterion.ideal is not None and not ranking.single:
        unit = " points" if percent else " RMSEs" if criterion.measure.degree else ""
        return f"a distance of {said}{unit}"
    return f"{said}%" if percent else said


def _entry(value: float, error: float, percent: bool = False) -> Entry:
    if error < _ROUNDING * abs(value):
        return Entry((digits.share if percent else digits.parts)(value, 0)[0])
    return Entry(*(digits.share if percent else digits.parts)(value, error))


def _cost(ranking: Ranking) -> str:
    time = runtimes(ranking.cells)[ranking.best]
    if math.isnan(time) or ranking.criterion.name == "runtime":
        return ""
    return f", at {duration(time)} a fit"


def _alone(ranking: Ranking, what: str) -> str:
    criterion, name = ranking.criterion, ranking.cells[0].estimators[ranking.best]
    if LIBERAL in ranking.unranked.values():
        name += ", the only test whose size holds,"
    heading = criterion.measure.heading
    article = "an" if heading.startswith(("RMSE", "MAD", "MSE", *"aeiou")) else "a"
    if criterion.by_ratio and ranking.weak:
        return f"{name} has no rival, and nothing identified to estimate"
    if criterion.ideal is not None and not ranking.single:
        return f"{name} has its {what} off the ideal by{_figure(ranking, ' ')}"
    if ranking.single or not criterion.by_ratio:
        return f"{name} has {article} {heading}{_figure(ranking, ' of ')}{what[len(heading) :]}"
    ranges: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for x in ranking.parts:
        own = zip(x.main.own[ranking.best], x.main.own_errors[ranking.best], strict=True)
        for group, figure in zip(x.main.groups, own, strict=True):
            ranges.setdefault((group, x.main.criterion.measure.heading), []).append(figure)
    parts = []
    for (group, kind), figures in ranges.items():
        ends = dict.fromkeys(digits.parts(*end(figures))[0] for end in (min, max))
        parts.append(
            f"{'' if kind == heading else f'an {kind} of '}{' to '.join(ends)} for {group}"
        )
    over = f" over {len(ranking.parts):,} cases" if len(ranking.parts) > 1 else ""
    return f"{name} has {article} {heading} of {listed(parts)}{over}"


def _contest(checked: Checked, what: str, first: bool) -> Iterator[str]:
    ranking, criterion = checked.ranking, checked.ranking.criterion
    name, tied = ranking.cells[0].estimators[ranking.best], ranking.tied
    valid = " among the tests whose size holds" if LIBERAL in ranking.unranked.values() else ""
    leader = f"{name}{_figure(ranking, ', which has ')}"
    # Each of the leaders is clearly better than another somewhere.
    split = {ranking.best, *tied} <= {x.winner for x in checked.upsets if x.clear}
    if tied and all(ranking.too_few(e, ranking.best, ranking.risk) for e in tied):
        yield (
            f"There are too few replications to rank by {what}{valid}: "
            f"{_rivals(ranking, tied)} cannot be told apart from {leader}."
        )
    elif tied and split:
        yield f"No clear winner by {what}{valid}: it depends."
    elif tied:
        yield (
            f"No clear winner by {what}{valid}: "
            f"{_rivals(ranking, tied)} cannot be told apart from {leader}."
        )
    else:
        if criterion.ideal is not None:
            ideal = f"{100 * criterion.ideal:g}%" if criterion.measure.percent else criterion.ideal
            heading = criterion.measure.heading
            claim = f"the {heading} nearest to {ideal or 0}{what[len(heading) :]}"
        else:
            claim = f"the {'lowest' if criterion.measure.better == 'lower' else 'highest'} {what}"
        cost = _cost(ranking) if first else ""
        claim = f"has {claim}"
        if criterion.name == "law_error" and criterion.measure.better == "lower":
            claim = f"comes closest to the true law, with the lowest {what}"
        yield f"{name} {claim}{valid}{_figure(ranking, ': ')}{cost}."
    if worse := list(ranking.beaten_by):
        yield f"Worse beyond Monte Carlo error: {_rivals(ranking, worse)}."
    yield from _checks(checked, "" if tied and split else "But ")
    if any(not ranking.pooled.same(e, ranking.best) for e in tied):
        if (needed := ranking.replications_needed()) < math.inf:
            each = " a case" if len(ranking.parts) > 1 else ""
            yield (
                f"About {about(needed)} replications{each} would settle it, if the lead of {name} "
                "is as large as it seems."
            )
        elif not split:
            yield "It is a dead heat: nothing tells how many replications would settle it."


def _rivals(ranking: Ranking, some: list[int]) -> str:
    """Each with its figure; of many, the first and the last."""
    names, parts = ranking.cells[0].estimators, list[str]()
    for e in some if len(some) <= _NAMED else [some[0], some[-1]]:
        if ranking.beaten_by.get(e, ranking.best) != ranking.best:
            figure = f"than {names[ranking.beaten_by[e]]}"
        elif ranking.criterion.by_ratio:
            mixed = any(x.main.criterion != ranking.criterion for x in ranking.parts)
            unit = "error" if mixed else ranking.criterion.measure.heading
            figure = f"{_ratio(ranking, e).value} times" + ("" if parts else f" the {unit}")
            figure = f"the same {unit}" if ranking.ratio(e)[0] == 1 else figure
        else:
            figure = _shown(ranking, e)
        parts.append(f"{names[e]} ({figure})")
    if len(some) <= _NAMED:
        return listed(parts)
    if len(some) == len(ranking.order) - 1:
        return f"all {len(some):,} others, from {parts[0]} to {parts[1]}"
    return listed([parts[0], *(names[e] for e in some[1:-1]), parts[1]])


def _ratio(ranking: Ranking, e: int) -> Entry:
    ratio, error = ranking.ratio(e)
    if ratio == 1:
        return Entry("1")
    return Entry(">1000") if ratio > 1000 else _entry(ratio, error)


def _checks(checked: Checked, lead: str) -> Iterator[str]:
    ranking, choices, upsets = checked
    names, groups = ranking.cells[0].estimators, dict[str, list[Upset]]()
    for upset in upsets:
        choice, winner, loser, clear, _ = upset
        claim = f"is clearly better than {names[loser]}" if clear else "comes first"
        if choice == Choice("failures", OWN):  # failures have chosen the samples: it is no merit
            claim = "seems best"
        groups.setdefault(f"{names[winner]} {claim}", []).append(upset)
    if groups:
        parts = [
            f"{claim} {_under(ranking, [x.choice for x in own])}{_margin(own)}"
            for claim, own in groups.items()
        ]
        yield f"{lead}{listed(parts, '; ', '; ', most=_NAMED)}."
    elif choices and not ranking.tied:
        kinds = {x.kind for x in choices}
        tried = [_under(ranking, [x]) for x in choices if x.kind == "measure"]
        if "parameter" in kinds:
            tried.append("for any one parameter")
        if "factor" in kinds:
            factors = list(dict.fromkeys(x.name for x in choices if x.kind == "factor"))
            tried.append(f"at any level of {factors[0] if len(factors) == 1 else 'a factor'}")
        if "failures" in kinds:
            tried.append("however failures are counted")
        yield f"No other is clearly better {listed(tried, last=', or ')}."


def _margin(upsets: list[Upset]) -> str:
    """How much a reader would lose by the overall winner, if that is a lot."""
    ratios = [x.ratio for x in upsets if x.choice.kind != "failures" and 2 < x.ratio < math.inf]
    return f" (by a factor of up to {about(max(ratios))})" if ratios else ""


def _under(ranking: Ranking, choices: list[Choice]) -> str:
    parts, levels = [], dict[str, list[str]]()
    for kind, name, level in choices:
        if kind == "measure":
            parts.append(f"by the {_heading(ranking, name)}")
        elif kind == "failures":
            parts.append(_FAILURES[name])
        elif kind == "factor":
            lead = "in" if name == "scenario" else f"at {name} ="
            levels.setdefault(lead, []).append(f"{level:,}" if name == "n" else notes.level(level))
        else:
            levels.setdefault("for" if kind == "parameter" else "in", []).append(name)
    for lead, own in levels.items():
        between = "; " if any(", " in x for x in own) else ", "
        parts.append(f"{lead} {listed(own, between, most=_NAMED)}")
    return listed(parts, last=", and ")


def _heading(ranking: Ranking, name: str) -> str:
    second = ranking.criterion.second_opinion
    return (second.measure if second and name == MEDIAN else MEASURES[name]).heading


def at_the_true_size(adjusted: Ranking, liberal: Collection[int]) -> str:
    """The adjusted power of each test; of many, that of the best and of the liberal ones."""
    shown = adjusted.order
    if len(shown) > _NAMED:
        shown = [e for e in shown if e == adjusted.best or e in liberal]
    figures = [f"{_shown(adjusted, e)} for {adjusted.cells[0].estimators[e]}" for e in shown]
    return f"At the true size, the power (adjusted_power) is {listed(figures)}."


def table(ranking: Ranking) -> Table | None:
    """With a column for each of a few n. None if there is nothing to order."""
    if len(ranking.entrants) < 2 or ranking.alike:
        return None
    criterion, names = ranking.criterion, ranking.cells[0].estimators
    rows = [x for x in ranking.standings(names) if x.reason != RETIRED]
    heading = criterion.measure.heading
    if criterion.ideal is not None and not ranking.single:
        heading += ", off by (in RMSEs)" if criterion.measure.degree else ", off by"
    if criterion.measure.percent:
        heading += ", in %"

    def entry(value: float, error: float) -> Entry:
        return _entry(value, error, criterion.measure.percent)

    def column(own: Ranking) -> list[Entry]:
        return [
            Entry(MISSING)
            if e not in own.order
            else _ratio(own, e)
            if criterion.by_ratio
            else entry(*own.figure(e))
            for e, *_ in rows
        ]

    columns = {}
    if (ranking.single and not ranking.weak) or not criterion.by_ratio:
        columns[heading] = [entry(x.value, x.mcse) for x in rows]
    if criterion.by_ratio:
        columns[f"{heading} / the best's"] = column(ranking)
    if 1 < len(sizes := ranking.by_n()) <= _SIZES:
        columns |= {f"at n = {n:,}": column(x) for n, x in sizes.items()}
    if not np.isnan(times := runtimes(ranking.cells)).all() and criterion.name != "runtime":
        columns["runtime"] = [Entry(duration(times[x.estimator])) for x in rows]
    lines = [
        Row([names[x.estimator], x.standing], [own[k] for own in columns.values()])
        for k, x in enumerate(rows)
    ]
    return Table(["ranking", ""], list(columns), {"": lines})
