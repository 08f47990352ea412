"""The bases of all methods, for laws and for processes, and their checks on what they are given.

A method is a frozen dataclass whose fields are its options.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from mcstudy.estimators._core.problem import Problem, coordinates_of, problem_of
from mcstudy.estimators._core.series import SeriesProblem
from mcstudy.estimators._core.solution import RawFit, Solution, judged_on_ties
from mcstudy.laws._core.model import StationaryModel
from mcstudy.laws.base import Law
from mcstudy.numerics.jit import Floats
from mcstudy.processes.autoregression import Autoregression
from mcstudy.protocols import Status

# Checks on what is given to a method.

_HEAVY_TIES = 0.05


class TiesWarning(UserWarning):
    """A continuous law is being fitted to a sample with many equal values."""


def checked_sample(x: Any, parameters: int, positive: bool = False) -> Floats:
    """A 1-D array of floats of our own, or a ValueError that names the fault."""
    if np.ma.is_masked(x):
        raise ValueError("the sample has masked values; drop them first")
    try:
        if np.asarray(x).dtype.kind in "cmM":
            raise TypeError(f"they are {np.asarray(x).dtype}")
        sample = np.array(x, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the sample must hold real numbers: {error}") from None
    if sample.ndim == 2 and 1 in sample.shape:
        sample = sample.ravel()
    if sample.ndim != 1:
        raise ValueError(f"the sample must be one-dimensional, not of shape {sample.shape}")
    faults = {"NaN": np.isnan(sample), "infinite": np.isinf(sample)}
    if positive:
        faults["outside the support, which is x > 0"] = sample <= 0
    for fault, where in faults.items():
        if where.any():
            raise ValueError(
                f"{where.sum()} of the sample's {sample.size} values are {fault}, "
                f"the first at position {where.argmax()}"
            )
    if sample.size < max(parameters, 2):
        raise ValueError(f"too few values: {sample.size}, for {parameters} free parameters")
    if sample.min() == sample.max():
        raise ValueError(f"the sample is constant: every value is {sample[0]:g}")
    return sample


def warn_of_ties(ordered: Floats) -> None:
    """Warn if one value makes up 5% of the sample, or if half of it repeats other values."""
    repeats = ordered[1:] == ordered[:-1]
    if repeats.sum() < 4:
        return
    values, counts = np.unique(ordered, return_counts=True)
    if counts.max() >= max(5, _HEAVY_TIES * ordered.size) or 2 * values.size < ordered.size:
        warnings.warn(
            f"heavy ties: {values[counts.argmax()]:g} occurs {counts.max()} times, and only "
            f"{values.size} of {ordered.size} values differ, which no continuous law gives",
            TiesWarning,
            stacklevel=4,
        )


def _check_names(family: Any, names: Collection[str], role: str) -> None:
    known = getattr(family, "domains", {})  # a base class has none
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"{role}: {family.__name__} has no parameter {unknown[0]!r}; it has {', '.join(known)}"
        )


def checked_values(
    family: type[StationaryModel], values: Mapping[str, float] | None, role: str
) -> dict[str, float]:
    """`fixed` or `start`, validated, in the family's order."""
    values = dict(values or {})
    _check_names(family, values, role)
    return {
        name: domain.checked(f"{role} {name}", values[name])
        for name, domain in family.domains.items()
        if name in values
    }


# The bases.


NO_OPTION = {"option": False}  # for a field that the name of a method settles


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """An estimation method with its options. `method(name)` gives one, and `fit` applies it.

    Attributes
    ----------
    name : str
        One of `METHODS`.
    own_family : type or None
        The `family` that `method` was given.
    revision : int
        Goes up whenever a release changes the method's results.
    maximises_likelihood : bool
        Then its objective is minus the log-likelihood, and its fits have profiles, a trace and
        likelihood-ratio tests.
    has_prior : bool
        Then its fits have a `prior_share`.
    intervals : str
        The kind that its fits' `conf_int` gives by default.
    """

    name: str = field(metadata=NO_OPTION)
    # Set by `method`. As an argument it would change the fingerprints in released stores.
    own_family: Any = field(default=None, init=False, repr=False, metadata=NO_OPTION)
    revision: ClassVar[int] = 1
    maximises_likelihood: ClassVar[bool] = False
    has_prior: ClassVar[bool] = False
    _published: ClassVar[bool] = False  # then it is the paper's, with no safeguard of ours
    intervals: ClassVar[str] = "wald"  # the kind that its fits give by default

    @property
    def tied_parameters(self) -> int:
        """How many parameters it derives from the others, so that they are not free."""
        return 0

    @property
    def options(self) -> dict[str, Any]:
        """Name -> value, of every option."""
        return {x.name: getattr(self, x.name) for x in fields(self) if x.metadata != NO_OPTION}

    @abstractmethod
    def check(self, family: type, fixed: Collection[str] | None = None) -> None:
        """Raise a ValueError if the method cannot fit the family with these parameters fixed."""

    @abstractmethod
    def estimate(
        self, x: Any, family: Any, fixed: Mapping[str, float], start: Mapping[str, float], rng: Any
    ) -> RawFit:
        """The unwrapped result from checked arguments. Call `fit`, which makes it a `Fit`."""

    def _check_kind(
        self, family: Any, kind: type, kinds: str, fixed: Collection[str] | None
    ) -> None:
        if not isinstance(family, type):
            raise ValueError(f"family must be a class, such as CTS, not {family!r}")
        if not issubclass(family, kind):
            raise ValueError(f"{self.name} fits {kinds}, not {family.__name__}")
        _check_names(family, fixed or (), "fixed")
        if len(getattr(family, "domains", {})) == len(fixed or ()):
            raise ValueError("every parameter is fixed: nothing is left to estimate")


@dataclass(frozen=True, kw_only=True)
class LawMethod(Method):
    """A method for an independent sample from a law."""

    def check(self, family: type, fixed: Collection[str] | None = None) -> None:
        if self._fits_as_series(family):
            return self._check_kind(family, Autoregression, "", fixed)
        kinds = "the families of mcstudy.laws (processes take mle, cls_moments or tail_index)"
        self._check_kind(family, Law, kinds, fixed)
        coordinates_of(cast(Any, family)._chart, tuple(fixed or ()))  # an affine law's refuses
        self._check_family(family, fixed or ())

    def _fits_as_series(self, family: Any) -> bool:
        """An autoregression has a likelihood too: that of its innovations."""
        is_process = isinstance(family, type) and issubclass(family, Autoregression)
        return is_process and self.maximises_likelihood

    def _check_family(self, family: type[Law], fixed: Collection[str]) -> None:
        """What a method needs beyond the above."""

    def _require_conditions(self, count: int, family: type[Law], fixed: Collection[str]) -> None:
        if count < (free := len(family.domains) - len(fixed)):
            raise ValueError(
                f"{self.name} has {count} conditions, too few for {free} free parameters of "
                f"{family.__name__}: use more conditions, or fix some parameters"
            )

    @abstractmethod
    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        """The method's own part of `estimate`: its search, on a checked sample."""

    def estimate(
        self, x: Any, family: Any, fixed: Mapping[str, float], start: Mapping[str, float], rng: Any
    ) -> RawFit:
        if self._fits_as_series(family):
            sample = checked_sample(x, 5, positive=True)
            warn_of_ties(np.sort(sample))
            for censor in (False, True):
                problem: Problem = SeriesProblem(sample, family, fixed, start, censor)
                solution = self.solve(problem, np.random.default_rng(rng))
                if solution.status is not Status.UNBOUNDED:
                    break
            return _raw_fit(solution, sample, problem)
        sample = checked_sample(x, len(family.domains) - len(fixed), family._chart.positive)
        sample.sort()
        warn_of_ties(sample)
        problem = problem_of(sample, family, fixed, start)
        if not problem.exact:  # a user's function may be no law
            problem.law(problem.starts()[0])._validate()
        solution = self.solve(problem, np.random.default_rng(rng))
        solution = judged_on_ties(problem, solution, self.maximises_likelihood)
        if not problem.exact and solution.status.converged:
            problem.law(solution.point)._validate()
        return _raw_fit(solution, sample, problem)


def _raw_fit(solution: Solution, sample: Floats, problem: Problem) -> RawFit:
    jacobian = problem.parameter_jets(solution.point, 1)[:, 1:]
    return RawFit(solution, sample, problem.fixed, problem.law, jacobian, problem)


class ProcessEstimate(NamedTuple):
    params: Floats  # rho, alpha, delta, lam
    root: Floats
    status: Status
    message: str


@dataclass(frozen=True, kw_only=True)
class ProcessMethod(Method):
    """A method for a series from an autoregression."""

    def check(self, family: type, fixed: Collection[str] | None = None) -> None:
        self._check_kind(family, Autoregression, "TAR1 and TemperedAR1", fixed)

    @abstractmethod
    def solve(
        self, x: Floats, family: type[Autoregression], fixed: Mapping[str, float]
    ) -> ProcessEstimate:
        """The method's own part of `estimate`, on a checked series."""

    def _held(self, fixed: Mapping[str, float]) -> Mapping[str, float]:
        return fixed

    def estimate(
        self, x: Any, family: Any, fixed: Mapping[str, float], start: Mapping[str, float], rng: Any
    ) -> RawFit:
        """Closed forms and a scan for roots need no start."""
        series, fixed = checked_sample(x, 5, positive=True), self._held(fixed)
        warn_of_ties(np.sort(series))
        params, root, status, message = self.solve(series, family, fixed)
        if count := np.count_nonzero(series[1:] / series[:-1] <= params[0]):
            impossible = (
                f"{count} of {series.size - 1} residuals are not positive, which no innovation can "
                "be: the likelihood at this estimate is 0, unlike at that of method='mle'"
            )
            message = "; ".join(filter(None, [message, impossible]))
        solution = Solution(params, root, status, np.nan, message)
        return RawFit(solution, series, fixed, family._from_row, np.eye(4), None)
