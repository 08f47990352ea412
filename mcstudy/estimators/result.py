"""The result of a fit: `Fit`, and then the tables and posterior summaries behind its methods."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from mcstudy._validation import check
from mcstudy.estimators._core.method import Method
from mcstudy.estimators._core.overidentification import JTest
from mcstudy.estimators._core.problem import STEP, log_densities
from mcstudy.estimators._core.series import SeriesProblem
from mcstudy.estimators._core.solution import Draws, RawFit
from mcstudy.estimators.inference import estimands, tails
from mcstudy.estimators.inference.intervals import (
    NumericalProfile,
    Profile,
    percentile_intervals,
    transformed,
)
from mcstudy.laws._core.chart import natural_step
from mcstudy.laws.base import Law, exponent_jets
from mcstudy.laws.conventions import paper_domains, to_convention
from mcstudy.numerics.contour.likelihood import Likelihood
from mcstudy.numerics.differences import Stencil
from mcstudy.numerics.jets import unpack_hessian
from mcstudy.numerics.jit import Floats
from mcstudy.numerics.sample_sum import SampleSum
from mcstudy.protocols import Status

if TYPE_CHECKING:
    import pandas as pd


INTERVALS = ("wald", "transformed", "profile", "bootstrap", "posterior")


class Fit:
    """What `fit` returns: the estimates, their errors, intervals and tests.

    Attributes
    ----------
    law : Law or Autoregression
        The fitted law or process. For bayes it has the posterior's median index, variance, jump
        sizes and mean: the medians of parameters that trade off would make a poor law.
    method : str
        The method's name.
    n : int
        The size of the sample.
    fixed : mapping
        Name -> value, of the parameters that were held.
    status : Status
        "ok" or "boundary" for an optimum; else "not_converged", "unbounded" or "no_solution".
    message : str
        Explains a status other than "ok", and gives any caveat.
    objective : float
        Minus the log-likelihood (for pmle and bayes, the penalised one at its mode), or n times
        the minimised distance. NaN for cls_moments and tail_index.
    """

    def __init__(self, method: Method, estimated: RawFit) -> None:
        solution = estimated.solution
        self.law: Any = estimated.model_at(solution.point)
        self.method: str = method.name
        self.n: int = estimated.sample.size
        self.fixed: Mapping[str, float] = estimated.fixed
        self.status: Status = solution.status
        self.message: str = solution.message
        self.objective: float = solution.objective
        self._method, self._raw, self._sample = method, estimated, estimated.sample
        self._root = _carried(estimated.jacobian, solution.root)  # cov is root · rootᵀ
        self._draws = np.empty((0, len(self.law.params)))  # of the parameters
        if solution.draws is not None:
            self._draws = _parameters(estimated, solution.draws.points)
            self._root = _posterior_root(solution.draws, self._draws)
        is_series = isinstance(estimated.problem, SeriesProblem)
        self._intervals = "transformed" if is_series else method.intervals  # its default kind
        self._free_count = len(self.law.params) - len(self.fixed) - method.tied_parameters

    def __repr__(self) -> str:
        return f"<Fit by {self.method}, {self.status}: {self.law}>"

    @property
    def _is_maximum(self) -> bool:
        return self._method.maximises_likelihood and self.status.converged

    @property
    def params(self) -> dict[str, float]:
        """Name -> estimate: those of `law`, but for bayes each one's posterior median."""
        return (
            self.law.params if self._raw.solution.draws is None else self._converted("massing")[0]
        )

    @property
    def cov(self) -> Floats:
        """The estimates' covariance matrix, in the order of `params`; zero for fixed ones."""
        return self._root @ self._root.T

    @property
    def stderr(self) -> dict[str, float]:
        """Name -> standard error: 0 for a fixed parameter, and NaN where there is none."""
        return dict(zip(self.params, np.linalg.norm(self._root, axis=1).tolist(), strict=True))

    @cached_property
    def prior_share(self) -> dict[str, float]:
        """Name -> posterior variance over prior variance: near 1, the data said nothing.

        For pmle and bayes. For a positive parameter the variances are those of its logarithm. The
        law's mean and variance are held at their estimates. A share can pass 1. pmle takes the
        posterior as normal about its mode, which puts the share of an unknown alpha near 0.8.
        """
        if not self._method.has_prior:
            raise ValueError(f"only pmle and bayes have a prior, not {self.method}")
        return _prior_share(self._raw)

    @property
    def draws(self) -> pd.DataFrame:
        """Equally weighted draws from the posterior, a column for each parameter.

        They are resampled from weighted ones, so some are repeated.
        """
        import pandas as pd

        if (draws := self._raw.solution.draws) is None:
            raise ValueError(f"only bayes has draws, not {self.method}")
        return pd.DataFrame(self._draws[_resampled(draws)], columns=list(self.params))

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood of `law`; for a process, given its first value."""
        if self._method.maximises_likelihood:
            return -self.objective
        if isinstance(self.law, Law):
            return float(self.law.logpdf(self._sample).sum())
        residuals = self._sample[1:] - self.law.rho * self._sample[:-1]
        return float(self.law.innovation.logpdf(residuals).sum())

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2k − 2·loglik for k free parameters."""
        return 2 * self._free_count - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, k·log n − 2·loglik for k free parameters."""
        return math.log(self.n) * self._free_count - 2 * self.loglik

    def _converted(self, convention: str) -> tuple[dict[str, float], dict[str, float]]:
        """The parameters and their standard errors."""
        if (draws := self._raw.solution.draws) is not None:
            names, values = self._converted_draws(convention)
            errors = np.linalg.norm(_posterior_root(draws, values), axis=1)
            columns = draws.quantiles(values, 0.5).tolist(), errors.tolist()
            medians, deviations = (dict(zip(names, x, strict=True)) for x in columns)
            return medians, deviations
        converted = to_convention(self.law, convention)
        errors = np.linalg.norm(_carried(converted.jacobian, self._root), axis=1)
        return converted.params, dict(zip(converted.params, errors.tolist(), strict=True))

    def _converted_draws(self, convention: str) -> tuple[list[str], Floats]:
        """The parameters' names, and a row of values for each posterior draw."""
        if convention == "massing":
            return list(self.law.params), self._draws
        rows = [to_convention(self.law._from_row(row), convention).params for row in self._draws]
        return list(rows[0]), np.array([list(row.values()) for row in rows])

    def estimand(self, function: str | estimands.Estimand) -> tuple[float, float]:
        """A function of the fitted law, with its standard error by the delta method.

        Parameters
        ----------
        function : str or callable
            A function of a law, or "mean", "variance", "std", "skewness", "kurtosis" (in excess
            of 3), "quantile_P" or "expected_shortfall_P", with a probability for P.

        Returns
        -------
        value, stderr : float
        """
        function = estimands.estimand(function)
        solution, problem = self._raw.solution, self._raw.problem
        if problem is not None and problem.exact and estimands.is_quantile(function):
            centre, scale = problem.scaling
            jet = scale * estimands.quantile_jet(function, problem.exponent()(solution.point, 1))
            return float(centre + jet[0]), estimands.standard_error(jet[1:], solution.root)
        if not math.isfinite(value := float(function(self.law))):
            return value, math.nan
        if problem is None:
            slopes = estimands.natural_gradient(function, self.law, self.fixed)
        else:
            slopes = estimands.gradient(
                lambda point: function(problem.law(point)),
                solution.point,
                np.full(solution.point.size, 2e-5),
                problem.lower,
                problem.upper,
            )
        return value, estimands.standard_error(slopes, solution.root)

    def _estimand_interval(
        self, function: estimands.Estimand, estimate: tuple[float, float], level: float, kind: Any
    ) -> tuple[tuple[float, float], str]:
        """From what `estimand` gave, by a method of `conf_int`; and any caveat."""
        (value, error), problem = estimate, self._raw.problem
        half = float(ndtri((1 + level) / 2)) * error
        is_plain = kind == "wald" or (kind is None and self._method._published)
        is_plain |= not isinstance(self.law, Law)
        if is_plain or problem is None or not tails.is_in_a_tail(function):
            return (value - half, value + half), ""
        median, is_thin = problem.summary.quantiles[2], tails.is_thin(function, self.n)
        wanted = kind == "profile" or (kind is None and is_thin)
        if wanted and self._is_maximum and 0 < error < math.inf and value != median:
            profile = tails.TailProfile(problem, self._raw.solution, function)
            (low, high), is_thin = profile.interval(value, half, level), False
        else:
            low, high = tails.stretched(value, half, median)
        if problem.family._chart.positive and low < 0:  # no law of the family has such a figure
            low = 0.0
        return (low, high), tails.TOO_SHORT if is_thin and math.isfinite(error) else ""

    def _asked_interval(
        self, function: estimands.Estimand, level: float, kind: str | None
    ) -> tuple[float, float]:
        has_profile = self._is_maximum and isinstance(self.law, Law)
        if kind == "posterior" or (
            kind == "profile" and not (has_profile and tails.is_in_a_tail(function))
        ):
            raise ValueError(
                "an estimand has no posterior interval, and a profile one only in a tail, for a "
                "converged fit of a law by mle; use method='bootstrap'"
            )
        ends, caveat = self._estimand_interval(function, self.estimand(function), level, kind)
        if caveat:
            warnings.warn(caveat, RuntimeWarning, stacklevel=4)
        return ends

    def j_test(self) -> JTest:
        """Hansen's J test: whether a distance fit misses its conditions by more than chance.

        Under regularised weights `objective` is a weighted sum of χ² variables. It is rescaled to
        the χ² law with its mean and variance, so df is fractional. Each bound that holds the
        estimate adds a degree of freedom.

        Returns
        -------
        JTest
            `statistic`, `df` and `pvalue`; (0, 0, 1) if no condition is spare.

        Raises
        ------
        ValueError
            Unless this is a converged fit by cgmm, gmm, gmc or msq.
        """
        if (test := self._raw.solution.j_test) is None or not self.status.converged:
            raise ValueError(
                f"the J test needs a converged fit by cgmm, gmm, gmc or msq, not {self!r}"
            )
        return test

    def _irregular(self, names: Collection[str]) -> list[str]:
        """Those of the parameters that move the support's end, which the data hold in place."""
        problem = self._raw.problem
        if problem is None or problem.exact or not self._is_maximum:
            return []
        return [name for name in names if math.isnan(self.stderr[name])]

    def _profile(self, name: str) -> Profile:
        problem = self._raw.problem
        if problem is None or not self._is_maximum:
            raise ValueError(f"a profile needs a converged fit by mle, not {self!r}")
        check.choice("the parameter to profile", name, problem.free)
        kind = Profile if problem.exact else NumericalProfile
        return kind(problem, self._raw.solution.point, self.loglik, name)

    def profile(self, name: str, values: ArrayLike | None = None) -> pd.Series:
        """The log-likelihood maximised over the other parameters, for a converged fit by mle.

        Parameters
        ----------
        name : str
            A free parameter.
        values : array_like, optional
            Where to hold it; by default, at 41 values across its 99.9% interval.

        Returns
        -------
        pandas.Series
            The log-likelihood by value.
        """
        import pandas as pd

        profile = self._profile(name)
        grid = profile.grid(self.stderr[name]) if values is None else np.ravel(values).astype(float)
        for value in grid:
            self.law.domains[name].checked(name, value)
        outward = np.argsort(np.abs(grid - profile.estimate))
        logliks = np.empty(grid.size)
        logliks[outward] = [profile.loglik(value) for value in grid[outward].tolist()]
        return pd.Series(logliks, index=pd.Index(grid, name=name), name="loglik")

    def conf_int(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        params: Collection[str] | None = None,
        convention: str = "massing",
        replications: int = 499,
        rng: Any = 0,
    ) -> dict[str, tuple[float, float]]:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        level : float
            In (0, 1).
        method : str, optional
            By default "posterior" for bayes, "transformed" for pmle and for mle of an
            autoregression, and otherwise "wald".

            - "wald": the estimate ± z standard errors.
            - "transformed": the same on the log or logit scale, so within the parameter's range.
            - "profile": by the likelihood ratio; for mle, in our convention.
            - "posterior": equal-tailed; for bayes.
            - "bootstrap": percentiles of refits to samples from the fitted law.
        params : collection of str, optional
            By default, all the parameters. It may also name estimands, such as "quantile_0.01".
            A quantile or shortfall in a tail gets "transformed" by default, which reaches further
            outward; or, by mle with under 10 values in that tail, "profile".
        convention : str
            Whose parameters to use; "massing" is ours.
        replications : int
            The bootstrap's refits; at least 2/(1 − level) − 1.
        rng : int or numpy.random.Generator
            For the bootstrap.

        Returns
        -------
        dict
            Name -> (lower, upper).
        """
        check.probability("level", level)
        kind = check.choice("method", method or self._intervals, INTERVALS)
        values, errors = self._converted(convention)
        names = list(values if params is None else [params] if isinstance(params, str) else params)
        functions = {}
        for name in (name for name in names if name not in values):
            try:
                functions[name] = estimands.estimand(name)
            except ValueError:
                check.choice("each of params", name, values)

        def converted(model: Any) -> Mapping[str, float]:
            own = {name: function(model) for name, function in functions.items()}
            return to_convention(model, convention).params | own

        if functions and kind != "bootstrap":
            rest = [name for name in names if name not in functions]
            found = self.conf_int(level, method, params=rest, convention=convention)
            found |= {name: self._asked_interval(f, level, method) for name, f in functions.items()}
            return {name: found[name] for name in names}
        method = kind
        if method == "posterior":
            if (draws := self._raw.solution.draws) is None:
                raise ValueError(f"posterior intervals need a fit by bayes, not {self.method}")
            intervals = _posterior_intervals(draws, *self._converted_draws(convention), level)
            return {name: intervals[name] for name in names}
        if method == "bootstrap":
            intervals, fault = self._bootstrap(converted, level, replications, rng)
            if fault:
                warnings.warn(fault, RuntimeWarning, stacklevel=2)
            return {name: intervals[name] for name in names}
        if method == "profile" and convention != "massing":
            raise ValueError(
                "profile intervals are for our own parameters, the convention 'massing'"
            )
        z = float(ndtri((1 + level) / 2))
        if method == "transformed":
            domains = paper_domains(type(self.law), convention)
            ends = {k: transformed(values[k], z * errors[k], domains[k]) for k in names}
            if isinstance(problem := self._raw.problem, SeriesProblem) and "rho" in ends:
                ends["rho"] = problem.rho_interval(values["rho"], errors["rho"], z)
            return ends
        if method == "profile" and (odd := self._irregular(names)):
            raise ValueError(f"the likelihood ratio of {odd[0]} has no χ² law: {self.message}")
        return {
            name: self._profile(name).interval(level, errors[name])
            if method == "profile" and name not in self.fixed
            else (values[name] - z * errors[name], values[name] + z * errors[name])
            for name in names
        }

    def _bootstrap(
        self, values: Callable[[Any], Mapping[str, float]], level: float, count: int, rng: Any
    ) -> tuple[dict[str, tuple[float, float]], str]:
        return percentile_intervals(self._method, self._raw, values, level, count, rng)

    def summary(self, convention: str = "massing", level: float = 0.95) -> str:
        """A table to print: estimates, standard errors, z, p and intervals, then AIC and BIC.

        `convention` and `level` are those of `conf_int`, and the intervals its default ones.
        """
        title = f"{type(self.law).__name__} by {self.method}, n = {self.n:,}: {self.status}"
        intervals = self.conf_int(level, convention=convention)
        lines = [
            title if convention == "massing" else f"{title}; in the convention {convention!r}",
            *_coefficient_lines(*self._converted(convention), intervals, level),
            *(_prior_share_lines(self.prior_share) if self._method.has_prior else ()),
            f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.3f}, BIC {self.bic:.3f}",
            self.message,
        ]
        return "\n".join(lines).rstrip()

    def moments(self, order: int = 4) -> pd.DataFrame:
        """The sample's moments beside the fitted ones; the kurtosis is in excess of 3."""
        return _moments(self.law, self._sample, order)

    def hessian(self) -> Floats:
        """The Hessian of the log-likelihood in `params`, at the estimate.

        It is exact for a family with an exponent, and by finite differences for any other.
        """
        if not isinstance(self.law, Law):
            raise ValueError("the Hessian is for laws, not processes")
        if not self._raw.solution.smooth:
            raise ValueError(f"the likelihood has no Hessian at this estimate: {self.message}")
        return _loglik_derivatives(self.law, self._sample)[2]

    def trace(self, convention: str = "massing") -> pd.DataFrame:
        """The Newton steps that led to the maximum; derivatives are in our own parameters."""
        if not self._method.maximises_likelihood:
            raise ValueError(f"only mle keeps a trace, not {self.method}")
        if not isinstance(self.law, Law):
            raise ValueError("the trace is for laws, not processes")
        return _trace(self._raw, convention)


def _carried(jacobian: Floats, root: Floats) -> Floats:
    """jacobian · root, in which a row of NaN reaches only what depends on it."""
    if not np.isnan(root).any():
        return jacobian @ root
    missing = np.isnan(root).any(axis=1)
    carried = jacobian[:, ~missing] @ root[~missing]
    carried[jacobian[:, missing].any(axis=1)] = np.nan
    return carried


# What a fit reports: its text and tables.


def _coefficient_lines(
    params: Mapping[str, float],
    errors: Mapping[str, float],
    intervals: Mapping[str, tuple[float, float]],
    level: float,
) -> list[str]:
    """The lines of a table of estimates."""
    width = max(map(len, params))
    labels = ["estimate", "std. error", "z", "p", f"{level * 100:g}% from", "to"]
    lines = [" " * width + "".join(f"{label:>13}" for label in labels)]
    for name, value in params.items():
        cells = [f"{value:.6g}", "fixed"]
        if errors[name] != 0:
            z = value / errors[name]
            more = int(min(math.log10(abs(z)) - 2, 12)) if abs(z) > 1e3 else 0  # so the ends differ
            cells[0] = f"{value:.{6 + more}g}"
            cells[1:] = [f"{errors[name]:.4g}", f"{z:.2f}", f"{2 * ndtr(-abs(z)):.2g}"]
            cells += [f"{end:.{5 + more}g}" for end in intervals[name]]
        lines.append(name.ljust(width) + "".join(f" {cell:>12}" for cell in cells))
    return lines


def _prior_share_lines(shares: Mapping[str, float]) -> list[str]:
    listed = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
    lines = [f"prior share (posterior over prior variance): {listed}"]
    if mostly := [name for name, share in shares.items() if share > 0.5]:
        lines.append(f"mostly the prior's, as the data say little: {', '.join(mostly)}")
    return lines


def _moments(law: Any, x: Floats, order: int) -> pd.DataFrame:
    import pandas as pd

    centred = x - x.mean()
    sample = {
        "mean": x.mean(),
        "std": x.std(),
        "skewness": np.mean(centred**3) / x.std() ** 3,
        "kurtosis": np.mean(centred**4) / x.var() ** 2 - 3,
    }
    rows = {name: (value, estimands.Named(name)(law)) for name, value in sample.items()}
    rows |= {f"moment_{k}": (np.mean(x**k), law.moment(k)) for k in range(1, order + 1)}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["sample", "fitted"])


def _differenced_loglik(law: Law, ordered: Floats) -> Floats:
    densities, row = partial(log_densities, type(law)), np.array(list(law.params.values()))
    lower, upper = np.array([domain[:2] for domain in law.domains.values()], dtype=float).T
    room = np.minimum(row - lower, upper - row)
    room = np.where(room > 0, room, np.minimum(upper - lower, 1.0))  # on a closed end
    steps = [
        STEP * natural_step(densities, ordered, row, k, float(ordered.std()), most)
        for k, most in enumerate(room.tolist())
    ]
    stencil = Stencil(row, np.array(steps), lower, upper, 2)
    sums = SampleSum(densities, ordered, law._chart.positive).exact(stencil.points)
    with np.errstate(invalid="ignore"):
        return np.asarray(stencil.jets(sums[:, None])[0])


def _loglik_derivatives(law: Law, sample: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood with its gradient and Hessian in `law.params`."""
    count = len(law.params)
    if law._has_exponent:
        jets = exponent_jets(type(law))(np.array(list(law.params.values())), 2)
        jet = -Likelihood(sample, law._chart.positive).negative_log(jets, count)
    else:
        jet = _differenced_loglik(law, sample)
    return float(jet[0]), jet[1 : 1 + count], unpack_hessian(jet, count)


def _trace(raw: RawFit, convention: str) -> pd.DataFrame:
    import pandas as pd

    rows = []
    for point in raw.solution.path:
        law = raw.model_at(point)
        free = [name not in raw.fixed for name in law.params]
        loglik, slopes, hessian = _loglik_derivatives(law, raw.sample)
        hessian = hessian[np.ix_(free, free)]
        finite = np.isfinite(hessian).all()
        rows.append(
            {
                **to_convention(law, convention).params,
                "loglik": loglik,
                "gradient_norm": np.linalg.norm(slopes[free]),
                "largest_eigenvalue": np.linalg.eigvalsh(hessian)[-1] if finite else math.nan,
            }
        )
    return pd.DataFrame(rows).rename_axis("step")


# The posterior: what it says of the parameters, and how much of that the prior said

_DRAWS = 2000  # which make a variance good to 3%


def _parameters(raw: RawFit, points: Floats) -> Floats:
    """At each point, in the family's order."""
    assert raw.problem is not None
    return np.array([raw.problem.parameter_jets(point, 0)[:, 0] for point in points])


def _posterior_root(draws: Draws, values: Floats) -> Floats:
    """Of the columns of `values`; exactly 0 for one that is fixed."""
    deviations = np.where(np.ptp(values, axis=0) > 0, values - draws.weights @ values, 0.0)
    return np.asarray(np.linalg.qr(deviations * np.sqrt(draws.weights)[:, None], mode="r")).T


def _posterior_intervals(
    draws: Draws, names: list[str], values: Floats, level: float
) -> dict[str, tuple[float, float]]:
    ends = (draws.quantiles(values, tail).tolist() for tail in ((1 - level) / 2, (1 + level) / 2))
    return dict(zip(names, zip(*ends, strict=True), strict=True))


def _resampled(draws: Draws) -> np.ndarray:
    """Positions of equally weighted draws, by systematic resampling, in a shuffled order."""
    size = draws.weights.size
    picks = np.searchsorted(np.cumsum(draws.weights), (np.arange(size) + 0.5) / size)
    return np.random.default_rng(0).permutation(np.minimum(picks, size - 1))


def _prior_share(raw: RawFit) -> dict[str, float]:
    """Posterior over prior variance, of the logarithm for a positive parameter.

    A flat prior has no variance, so the law's mean and variance are held at their estimates. A
    location then gets the sample's variance, and what the prior does not move gets a share of 0.
    """
    problem, solution, prior = raw.problem, raw.solution, raw.solution.prior
    assert problem is not None and prior is not None
    rng = np.random.default_rng(0)
    if (draws := solution.draws) is None:  # the normal law about the mode
        root = prior.slopes(solution.point)[:, None] * solution.root
        u = prior.free(solution.point) + rng.standard_normal((_DRAWS, root.shape[1])) @ root.T
        draws = Draws(prior.bound(u), np.full(_DRAWS, 1 / _DRAWS))
    before, after = (
        _parameters(raw, prior.draws(_DRAWS, solution.point, rng)),
        _parameters(raw, draws.points),
    )
    shares = {}
    for k, (name, domain) in enumerate(problem.family.domains.items()):
        if name in problem.free:
            positive = domain.low == 0 and domain.high == math.inf
            x, y = (np.log(z[:, k]) if positive else z[:, k] for z in (before, after))
            spread = x.var()
            if name == "mu":
                spread += problem.scaling.scale**2
            variance = draws.weights @ (y - draws.weights @ y) ** 2
            shares[name] = float(variance / spread) if np.ptp(x) or name == "mu" else 0.0
    return shares
