"""What a study knows of models and estimators."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol


class Status(StrEnum):
    """How a fit ended. Each member equals its name in lower case.

    - `PENDING`: the fit has not been computed yet.
    - `OK`: an optimum inside the parameter space.
    - `BOUNDARY`: an optimum on its edge.
    - `NOT_CONVERGED`: the search stalled.
    - `UNBOUNDED`: the likelihood has no maximum, or the law has collapsed onto tied values.
    - `NO_SOLUTION`: the estimating equations have no root.
    - `ERROR`: an exception, or no estimate that is finite.
    - `TIMEOUT`: the fit ran past the study's `timeout`.
    - `CRASHED`: the fit killed its process.

    A store holds them as the flags 0 to 8, in this order.

    Examples
    --------
    >>> from mcstudy import Status
    >>> Status("boundary").converged, Status.TIMEOUT == "timeout"
    (True, True)
    """

    # A member's position is its flag in a store, so new ones go last.
    PENDING = "pending"
    OK = "ok"
    BOUNDARY = "boundary"
    NOT_CONVERGED = "not_converged"
    UNBOUNDED = "unbounded"
    NO_SOLUTION = "no_solution"
    ERROR = "error"
    TIMEOUT = "timeout"
    CRASHED = "crashed"

    @property
    def converged(self) -> bool:
        """Whether the fit is an optimum, inside the parameter space or on its edge."""
        return self in (Status.OK, Status.BOUNDARY)


FLAGS = {status: flag for flag, status in enumerate(Status)}
CONVERGED = [flag for status, flag in FLAGS.items() if status.converged]
FAULTS = [FLAGS[status] for status in (Status.ERROR, Status.TIMEOUT, Status.CRASHED)]


@dataclass(frozen=True)
class Estimate:
    """One estimator's answer for one sample.

    An estimator with nothing but point estimates may return a plain dict instead.

    Each mapping below goes from names to numbers or vectors, and may be a pandas Series. A vector
    `beta` becomes the parameters `beta[0]`, `beta[1]`, ..., and a Series `beta[label]`.

    Parameters
    ----------
    params : mapping, optional
        The estimates. A test may have none.
    stderr : mapping, optional
        Their standard errors, 0 or more. They give Wald intervals.
    lower, upper : mapping, optional
        Intervals of your own, in place of those. One end alone is one-sided.
    status : Status or str, default "ok"
        How the fit ended.
    objective : float, optional
        The value of what the estimator optimises.
    message : str, optional
        Anything to be said of this fit. A store keeps 256 bytes.
    df : mapping or float, optional
        Degrees of freedom, above 0, for Student's t in place of the normal law. One number serves
        all parameters.
    pvalue : mapping, optional
        The p-value of a test for each name, from 0 to 1. It rejects at or below 1 - `level`.
    extra : mapping, optional
        Other outputs, such as a number of iterations, which the study averages.

    Notes
    -----
    The Wald interval at the study's `level` is::

        estimate ± q stderr

    where q is the (1 + level) / 2 quantile of the normal law, or of Student's t with `df`.

    References
    ----------
    Morris, White and Crowther (2019), "Using simulation studies to evaluate statistical methods".

    Examples
    --------
    >>> import mcstudy
    >>> import numpy as np
    >>> def mean(x):
    ...     stderr = x.std(ddof=1) / len(x) ** 0.5
    ...     return mcstudy.Estimate({"mu": x.mean()}, stderr={"mu": stderr}, df=len(x) - 1)
    >>> answer = mean(np.array([1.0, 2.0, 6.0]))
    >>> print(answer.params["mu"], answer.stderr["mu"].round(3))
    3.0 1.528
    """

    params: Any = field(default_factory=dict)
    stderr: Any = field(default_factory=dict)
    lower: Any = field(default_factory=dict)
    upper: Any = field(default_factory=dict)
    status: Status | str = Status.OK
    objective: float = float("nan")
    message: str = ""
    df: Any = field(default_factory=dict)
    pvalue: Any = field(default_factory=dict)
    extra: Any = field(default_factory=dict)


@dataclass(frozen=True)
class Draw:
    """A sample with its true values. A model returns this in place of the bare sample.

    Parameters
    ----------
    data : object
        The sample: anything that can be copied. Estimators get this alone.
    truth : mapping, optional
        Name -> the true number or vector, named as in an `Estimate`. It may differ from one sample
        to the next, and every measure uses each sample's own.
    null : bool or mapping, optional
        Whether the null hypothesis holds for this sample, as in `shift <= 0` for a one-sided test;
        or name -> that, for each test. It tells size from power. By default the null holds where
        the truth is the study's `null` value.
    hidden : object, optional
        What only the study's `scores` see, such as test data.

    Examples
    --------
    >>> import mcstudy
    >>> import numpy as np
    >>> def model(n, rng):
    ...     return mcstudy.Draw(rng.exponential(2.0, n), truth={"mean": 2.0})
    >>> draw = model(5, np.random.default_rng(1))
    >>> draw.data.shape, draw.truth
    ((5,), {'mean': 2.0})
    """

    data: Any
    truth: Any = field(default_factory=dict)
    null: Any = None
    hidden: Any = None


class Model(Protocol):
    """Anything with true parameter values that can draw a sample.

    A study also uses, where a model has them, `cramer_rao(n)` (name -> standard deviation) and
    `domains` (name -> an object with `low` and `high`).
    """

    @property
    def params(self) -> Mapping[str, float]:
        """The true values, by name."""

    def rvs(self, size: int, rng: Any = None) -> Any:
        """A sample of this size, drawn from the NumPy Generator `rng` alone."""


class Estimator(Protocol):
    """A function of the sample that returns {name: value}, a Series, an `Estimate` or a `Fit`.

    It may also return a statsmodels result or a SciPy test's, and with `scores` any object.

    If it has a parameter `rng`, it gets its own generator. A parameter without a default gets the
    `scenario`, a mapping of the factors and `n`, or the result of the shared step of its name.
    If it has an attribute `warm_up`, each process calls that before it times a fit.
    """

    def __call__(self, sample: Any, /) -> Any: ...
