"""One table with the rows and columns that the user asks for, as numbers or as a `Table`.

Every figure has a level on each axis: the factors, `scenario`, `n`, `parameter`, `estimator`, the
options of variants, and `measure`. An axis that varies and was not asked for joins the rows, so no
two figures ever share a place.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mcstudy._errors import StudyError, check, unknown
from mcstudy.analysis.cells import Cell, cells
from mcstudy.analysis.datasets import reader_of
from mcstudy.analysis.reading import Reader
from mcstudy.report import design, notes
from mcstudy.report.blocks import Entry, Level, Placed, Table, pivot
from mcstudy.report.digits import parts
from mcstudy.report.shown_measures import FULL, Annotator, ShownMeasure, choose, is_full

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_OURS = ("scenario", "n", "parameter", "estimator", "measure")
_ABSENT = ""  # the level where an axis does not apply, as `parameter` does not to a runtime
_KIND, _KINDS = "kind of figure", ["value", "mcse"]  # the last axis of a frame with errors
_Place = dict[str, Any]  # axis -> level


@dataclass(frozen=True)
class Layout:
    """The arguments of `write` that ask for one table."""

    rows: Sequence[str] | None = None
    columns: Sequence[str] | None = None
    labels: Mapping[Any, str] | None = None
    digits: int | Mapping[str, int] | None = None
    caption: str | None = None
    mcse: bool | None = None


class _Figure(NamedTuple):
    place: _Place
    value: float
    mcse: float
    shown: ShownMeasure
    mark: str


def frame(
    ds: xr.Dataset,
    measures: Sequence[str] | None = None,
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    labels: Mapping[Any, str] | None = None,
    mcse: bool = False,
) -> pd.DataFrame:
    """Arrange a study's measures as a DataFrame of numbers.

    Nothing is averaged: an axis that varies, and is in neither `rows` nor `columns`, joins the
    rows; but `estimator` goes with its options. Numbers ascend, and other levels keep the order of
    the design.

    Parameters
    ----------
    ds : xarray.Dataset
        A study's results, a part of them, or what `summarize` returns.
    measures : list of str, optional
        Those to show, as in `table`.
    rows, columns : list of str, optional
        The axes, the outermost first: factors, options of variants, `scenario`, `n`, `parameter`,
        `estimator` and `measure`. By default the measures go across, and all else down.
    labels : mapping, optional
        New names for axes, measures, estimators, parameters and levels. The key `"sd=1"` is the
        level of that factor alone. Keys that match nothing are ignored, so tables can share one.
    mcse : bool, default False
        Whether each column becomes two, `value` and `mcse`, its Monte Carlo standard error.

    Returns
    -------
    pandas.DataFrame
        Shares are between 0 and 1. A figure that does not exist is NaN.

    Raises
    ------
    StudyError
        If an axis or a measure is unknown, or an axis is given twice.

    Examples
    --------
    >>> import pandas as pd
    >>> from mcstudy import from_table, report
    >>> fits = pd.DataFrame({"n": [10, 10, 40, 40], "replication": [0, 1, 0, 1]})
    >>> ds = from_table(fits.assign(estimate=[1, 2, 1, 1.5]), truth=1, factors=["n"])
    >>> report.frame(ds, ["bias", "mse"], rows=["n"])  # doctest: +NORMALIZE_WHITESPACE
    measure  bias    mse
    n
    10       0.50  0.500
    40       0.25  0.125
    """
    import pandas as pd

    grid = _Grid(reader_of(ds), measures, Layout(rows, columns, labels))
    kinds = _KINDS if mcse else _KINDS[:1]
    places = [x.place | {_KIND: kind} for x in grid.figures for kind in kinds]
    axes = [*grid.columns, _KIND] if mcse else grid.columns
    (down, index), (across, headings) = grid.index(places, grid.rows), grid.index(places, axes)
    numbers = np.full((len(index), len(headings)), np.nan)
    numbers[down, across] = [getattr(x, kind) for x in grid.figures for kind in kinds]
    return pd.DataFrame(numbers, index, headings)


def arranged(
    reader: Reader, measures: Sequence[str] | None, layout: Layout, exact: bool = False
) -> Table:
    """With its notes. If `exact`, figures without `digits` are not rounded."""
    grid = _Grid(reader, measures, layout)
    decimals = _decimals(layout.digits, grid)
    down = {axis: grid.headings(axis, across=False) for axis in grid.rows}
    across = {axis: grid.headings(axis, across=True) for axis in grid.columns}
    placed: list[Placed] = []
    for x in grid.figures:
        value, error = _rounded(x.value, x.mcse, decimals.get(x.shown.name), exact)
        entry = Entry(value, "" if layout.mcse is False else error, x.mark)
        placed.append(({k: own[x.place[k]] for k, own in (down | across).items()}, entry))
    table = pivot(placed, list(map(grid.label, grid.rows)), grid.rows, grid.columns)
    said = [*notes.warnings(reader), *grid.constants(), design.replications(grid.found)]
    if layout.mcse is False:
        said.append(design.largest_errors((grid.heading(x.shown), x.mcse) for x in grid.figures))
    elif not exact:
        said.append("Monte Carlo standard errors are in parentheses.")
    said += [grid.annotator.footnote(), *design.conditions(reader.config)]
    if any(x.variable in grid.found[0].custom for x in grid.shown.values()):
        said += notes.outdated(grid.found)
    said += design.failures(grid.found, grid.label)
    return table._replace(
        caption=str(layout.caption or ""),
        footnote=" ".join(filter(None, said)),
        spans=table.spans or [""] * len(table.columns),  # so that the figures are aligned
    )


def _decimals(digits: int | Mapping[str, int] | None, grid: _Grid) -> dict[str, int]:
    if digits is None:
        return {}
    if not isinstance(digits, Mapping):
        return {x.name: check.whole("digits", digits, 0) for x in grid.shown.values()}
    return {
        x.name: check.whole(f"digits of {name}", count, 0)
        for name, count in digits.items()
        for x in choose(grid.found, [name])
    }


def _rounded(value: float, mcse: float, decimals: int | None, exact: bool) -> tuple[str, str]:
    if decimals is None and exact:
        shown, error = repr(value), repr(mcse)
    elif decimals is None or not math.isfinite(value):
        shown, error = parts(value, mcse)
    else:
        shown, error = f"{value:z.{decimals}f}", f"{mcse:.{decimals}f}"
        if mcse > 0 and not float(error):  # an error of 0.000 would claim that there is none
            error = parts(mcse, mcse)[1]
    return shown, "" if math.isnan(mcse) else error


class _Grid:
    """The figures, each with its place, and the axes that tell them apart."""

    def __init__(self, reader: Reader, measures: Sequence[str] | None, layout: Layout) -> None:
        if not (found := cells(reader)):
            raise StudyError("these results have no case to tabulate.")
        if not isinstance(labels := layout.labels or {}, Mapping):
            raise StudyError(f"labels must map names to new ones, not {labels!r}.")
        self.found, self._labels = found, {notes.level(k): str(x) for k, x in labels.items()}
        rows, columns = (
            [x] if isinstance(x, str) else [*(x or ())] for x in (layout.rows, layout.columns)
        )
        asked = rows + columns
        cases, estimators = _cases(found), _estimators(found, asked)
        known = [*cases[0], "parameter", *estimators[0], "measure"]
        for axis in asked:
            if axis not in known:
                raise unknown("axis", axis, known)
            if asked.count(axis) > 1:
                raise StudyError(f"{axis} is given twice in rows and columns.")
        self.shown, parameters = _chosen(found, measures)
        every = list(dict.fromkeys(p for own in parameters.values() for p in own if p))
        self.annotator = Annotator(found, every, list(self.shown.values()))
        self.figures = list(self._figures(cases, estimators, parameters))
        self.levels = {axis: _ordered([x.place[axis] for x in self.figures]) for axis in known}
        self.levels |= {"measure": list(self.shown), "parameter": [*every, _ABSENT]}

        if layout.columns is None and "measure" not in asked:
            columns.append("measure")
        # An estimator's name holds its options, unless one of them is an axis.
        options = [k for k in estimators[0] if k != "estimator"]
        if not (spanned := [k for k in asked if k in options]):
            options = []
        elif "estimator" not in asked and self._varies("estimator"):  # it heads its options
            side = rows if spanned[0] in rows else columns
            side.insert(side.index(spanned[0]), "estimator")
        outer = [*_telling(cases, asked), "n", "parameter"]
        before, after = (
            [k for k in axes if k not in rows + columns and self._varies(k)]
            for axes in (outer, ["estimator", *options, "measure"])
        )
        self.rows, self.columns = before + rows + after, columns

    def _varies(self, axis: str) -> bool:
        levels = set(self.levels.get(axis, ()))
        return len(levels - {_ABSENT} if axis == "parameter" else levels) > 1

    def _figures(
        self, cases: list[_Place], estimators: list[_Place], parameters: dict[str, list[str]]
    ) -> Iterator[_Figure]:
        for cell, case in zip(self.found, cases, strict=True):
            for name, x in self.shown.items():
                for p in parameters[name]:
                    if p and cell.known and p not in cell.position:  # another model's
                        continue
                    place = case | {"parameter": p, "measure": name}
                    numbers, entries = x.figures(cell, p), self.annotator.entries(x, cell, p)
                    for who, figure, entry in zip(estimators, numbers, entries, strict=True):
                        yield _Figure(place | who, *figure, x, entry.mark)

    def label(self, name: str) -> str:
        return self._labels.get(name, name)

    def heading(self, shown: ShownMeasure) -> str:
        return self._labels.get(shown.name, self.annotator.heading(shown))

    def _renamed(self, axis: str, level: Any) -> str | None:
        text = notes.level(level)
        return self._labels.get(f"{axis}={text}", self._labels.get(text))

    def headings(self, axis: str, across: bool) -> dict[Any, Level]:
        """Across, no heading names the axis, so a number says what it is the level of."""
        made = {}
        for k, level in enumerate(self.levels[axis]):
            if (text := self._renamed(axis, level)) is None:
                text = "" if level == _ABSENT else notes.level(level)
                if axis == "measure":
                    text = self.heading(self.shown[level])
                elif across and not isinstance(level, str):
                    text = f"{self.label(axis)} = {text}"
            made[level] = Level(k, (text,))
        return made

    def constants(self) -> list[str]:
        """A sentence on the axes that are left out, since they have one level."""
        said = []
        for axis in self.levels:
            used = {x.place[axis] for x in self.figures} - {_ABSENT}
            if len(used) == 1 and axis not in (*self.rows, *self.columns, "scenario"):
                (text,) = self.headings(axis, across=False)[level := used.pop()].labels
                said.append(f"{self.label(axis)}{' ' if isinstance(level, str) else ' = '}{text}")
        return [f"For {', '.join(said)}."] if said else []

    def index(self, places: list[_Place], axes: list[str]) -> tuple[np.ndarray, pd.Index]:
        """Each place's position in an index of these axes, and the index."""
        import pandas as pd

        if not axes:
            return np.zeros(len(places), int), pd.Index(["value"])
        codes, levels = [], []
        for axis in axes:
            position = {level: k for k, level in enumerate(self.levels.get(axis, _KINDS))}
            codes.append([position[x[axis]] for x in places])
            names = [self._renamed(axis, level) or level for level in position]
            if len(set(names)) < len(names):
                raise StudyError(f"labels gives two levels of {axis} the same name.")
            levels.append(pd.Index(names, tupleize_cols=False))
        # Codes in the design's order count as sorted, so pandas selects without a warning.
        used, at = np.unique(codes, axis=1, return_inverse=True)
        index = pd.MultiIndex(
            levels, used, names=[None if k == _KIND else self.label(k) for k in axes]
        )
        return at.ravel(), index if len(axes) > 1 else index.get_level_values(0)


def _chosen(
    found: list[Cell], measures: Sequence[str] | None
) -> tuple[dict[str, ShownMeasure], dict[str, list[str]]]:
    """The measures by name, and the parameters of each. One that was named stays, though empty."""
    named = measures is not None and not is_full(found, measures)
    known = list(dict.fromkeys(p for cell in found for p in cell.known))
    shown: dict[str, ShownMeasure] = {}
    having = {}
    for x in choose(found, [FULL] if measures is None else measures, brief=measures is None):
        own = [p for p in ([_ABSENT] if x.of_fits else known) if x.has_figures(found, [p])]
        if own or named:  # an extra output may have the name of a measure
            name = x.heading if shown.get(x.name, x).variable != x.variable else x.name
            shown[name], having[name] = x, own
    if not shown:
        raise StudyError("these results have no figure to tabulate yet.")
    used = {p for own in having.values() for p in own}
    some = [p for p in known if p in used] or known or [_ABSENT]
    return shown, {k: having[k] or ([_ABSENT] if x.of_fits else some) for k, x in shown.items()}


def _cases(found: list[Cell]) -> list[_Place]:
    factors = _spread([cell.factors for cell in found], "factor", _OURS)
    return [
        own | {"scenario": cell.scenario} | ({"n": cell.n} if cell.has_n else {})
        for cell, own in zip(found, factors, strict=True)
    ]


def _estimators(found: list[Cell], asked: list[str]) -> list[_Place]:
    """If an option is an axis, a variant has its function's name, unless two then read alike."""
    config, names = found[0].config, found[0].estimators
    taken = [*_OURS, *(name for cell in found for name in cell.factors)]
    options = _spread([config.options.get(name, {}) for name in names], "option", taken)
    if not options[0].keys().isdisjoint(asked):
        short = [config.variant_of.get(name, name) for name in names]
        keys = [(name, *own.values()) for name, own in zip(short, options, strict=True)]
        names = short if len(set(keys)) == len(keys) else names
    return [{"estimator": name} | own for name, own in zip(names, options, strict=True)]


def _spread(levels: list[Mapping[str, Any]], kind: str, taken: Sequence[str]) -> list[_Place]:
    """Each with every axis that any has. An axis whose name is taken is called by its kind too."""
    axes = {k: f"{kind} {k}" if k in taken else k for own in levels for k in own}
    return [{axis: own.get(k, _ABSENT) for k, axis in axes.items()} for own in levels]


def _telling(cases: list[_Place], asked: list[str]) -> list[str]:
    """The factors that vary, or else `scenario`, if it is asked for or they do not suffice."""
    factors = [k for k in cases[0] if k not in _OURS and len({x[k] for x in cases}) > 1]
    told = {tuple(x[k] for k in factors) for x in cases}
    by_name = "scenario" in asked or len(told) < len({x["scenario"] for x in cases})
    return ["scenario"] if by_name else factors


def _ordered(levels: list[Any]) -> list[Any]:
    """Numbers ascend, and other levels come in the order of the design."""
    distinct = list(dict.fromkeys(levels))
    if all(isinstance(x, int | float) or x == _ABSENT for x in distinct):
        return sorted(distinct, key=lambda x: math.inf if x == _ABSENT else x)
    return distinct
