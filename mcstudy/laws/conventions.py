"""The papers' parameters, to and from ours, with a covariance carried by the delta method."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.laws._core.chart import Values
from mcstudy.laws._core.model import BELOW_TWO, POSITIVE, Interval
from mcstudy.laws._core.sides import side_term
from mcstudy.numerics.formula import Formula, Scalar, exp, exprel, log, log_gamma, sqrt
from mcstudy.numerics.jit import Floats

# How each paper writes each family, in the functions of `numerics.formula`, to be differentiated.


class Translation:
    """A change of names. Subclasses also change values."""

    defaults: ClassVar[Mapping[str, float]] = {}
    own_domains: ClassVar[Mapping[str, Interval]] = {}

    def __init__(self, names: Mapping[str, str]) -> None:
        """`names` maps the paper's names, in its order, to the nearest of ours."""
        self.names = names

    def domains(self, family: Any) -> dict[str, Interval]:
        return {
            theirs: self.own_domains.get(theirs, family.domains[ours])
            for theirs, ours in self.names.items()
        }

    def to_paper(self, ours: Values) -> Values:
        return {theirs: ours[name] for theirs, name in self.names.items()}

    def from_paper(self, theirs: Values) -> Values:
        return {ours: theirs[name] for name, ours in self.names.items()}

    def check_ours(self, ours: Values) -> None:
        """Raise ValueError where the paper cannot write this model."""

    def check_theirs(self, theirs: Values) -> None:
        """Raise ValueError where parameters, each within its range, give no model."""


class Drift(Translation):
    """Nzokem: mu is the mean less Σ± ±delta·Γ(1−alpha)·lam^(alpha−1)."""

    @staticmethod
    def _jumps(ours: Values) -> Scalar:
        if "delta" in ours:  # the sides' poles at alpha = 1 cancel
            alpha, ratio = ours.get("alpha", 0.0), log(ours["lam_plus"] / ours["lam_minus"])
            size = exp(log_gamma(2 - alpha) + (alpha - 1) * log(ours["lam_minus"]))
            return -ours["delta"] * size * ratio * exprel((alpha - 1) * ratio)
        upper, lower = (
            side_term(
                ours.get(f"alpha_{side}", ours.get("alpha", 0.0)),
                ours[f"delta_{side}"],
                ours[f"lam_{side}"],
            ).mean()
            for side in ("plus", "minus")
        )
        return upper - lower

    def to_paper(self, ours: Values) -> Values:
        return {**super().to_paper(ours), "mu": ours["mu"] - self._jumps(ours)}

    def from_paper(self, theirs: Values) -> Values:
        ours = super().from_paper(theirs)
        return {**ours, "mu": theirs["mu"] + self._jumps(ours)}

    def check_ours(self, ours: Values) -> None:
        if "delta" not in ours and any(v == 1 for k, v in ours.items() if k.startswith("alpha")):
            raise ValueError("the convention 'nzokem' has no drift at a stability index of 1")

    def check_theirs(self, theirs: Values) -> None:
        self.check_ours(super().from_paper(theirs))


class NormalMixture(Translation):
    """Fallahgoul's NTS: the index and the tempering of the law itself, and mu the mean."""

    own_domains: ClassVar = {"alpha": BELOW_TWO}

    @staticmethod
    def _shift(ours: Values) -> Scalar:
        return ours["beta"] * side_term(ours["alpha"], ours["delta"], ours["lam"]).mean()

    def to_paper(self, ours: Values) -> Values:
        return {
            "alpha": 2 * ours["alpha"],
            "C": ours["delta"] / math.sqrt(math.pi / 2),
            "lambda": sqrt(2 * ours["lam"] + ours["beta"] * ours["beta"]),
            "beta": ours["beta"],
            "mu": ours["mu"] + self._shift(ours),
        }

    def from_paper(self, theirs: Values) -> Values:
        rate, beta = theirs["lambda"], theirs["beta"]
        ours = {
            "alpha": theirs["alpha"] / 2,
            "beta": beta,
            "delta": theirs["C"] * math.sqrt(math.pi / 2),
            "lam": (rate - beta) * (rate + beta) / 2,
        }
        return {**ours, "mu": theirs["mu"] - self._shift(ours)}

    def check_theirs(self, theirs: Values) -> None:
        if not abs(theirs["beta"]) < theirs["lambda"]:
            raise ValueError("the convention 'fallahgoul' needs |beta| < lambda")


class UnitScale(Translation):
    """Bhootna: X/scale has delta = beta/Γ(1−beta) and the tempering rate lambda."""

    defaults: ClassVar = {"scale": 1.0}
    own_domains: ClassVar = {"beta": Interval(0, 1), "scale": POSITIVE}

    def to_paper(self, ours: Values) -> Values:
        alpha = ours["alpha"]
        scale = exp((log(ours["delta"] / alpha) + log_gamma(1 - alpha)) / alpha)
        return {**super().to_paper(ours), "lambda": ours["lam"] * scale, "scale": scale}

    def from_paper(self, theirs: Values) -> Values:
        beta, scale = theirs["beta"], theirs["scale"]
        delta = beta * exp(beta * log(scale) - log_gamma(1 - beta))
        return {**super().from_paper(theirs), "delta": delta, "lam": theirs["lambda"] / scale}

    def check_ours(self, ours: Values) -> None:
        if ours["alpha"] == 0:
            raise ValueError("the convention 'bhootna' needs alpha > 0")


def _both(theirs: str, ours: str) -> dict[str, str]:
    return {f"{theirs}_{side}": f"{ours}_{side}" for side in ("plus", "minus")}


_MU, _RATES = {"mu": "mu"}, _both("lambda", "lam")
_AUTOREGRESSION = UnitScale({"rho": "rho", "lambda": "lam", "beta": "alpha", "scale": "delta"})

PAPERS: dict[str, dict[str, Translation]] = {
    "nzokem": {
        "GTS": Drift(_MU | _both("beta", "alpha") | _both("alpha", "delta") | _RATES),
        "CTS": Drift(_MU | {"beta": "alpha"} | _both("alpha", "delta") | _RATES),
        "CGMY": Drift(_MU | {"beta": "alpha", "alpha": "delta"} | _RATES),
        "BilateralGamma": Drift(_MU | _both("alpha", "delta") | _RATES),
        "VarianceGamma": Drift(_MU | {"alpha": "delta"} | _RATES),
    },
    "fallahgoul": {
        "GTS": Translation(_both("alpha", "alpha") | _both("C", "delta") | _RATES | _MU),
        "CTS": Translation({"alpha": "alpha"} | _both("C", "delta") | _RATES | _MU),
        "CGMY": Translation({"alpha": "alpha", "C": "delta"} | _RATES | _MU),
        "NTS": NormalMixture(
            {"alpha": "alpha", "C": "delta", "lambda": "lam", "beta": "beta"} | _MU
        ),
    },
    "bhootna": {
        "TSS": UnitScale({"beta": "alpha", "lambda": "lam", "scale": "delta"}),
        "TARInnovation": _AUTOREGRESSION,
        "TAR1": _AUTOREGRESSION,
        "TemperedAR1": _AUTOREGRESSION,
    },
}


# Converting parameters and their covariance.

#: The names of the papers whose parameters can be read and written.
CONVENTIONS = ("massing", *PAPERS)
StationaryModel = TypeVar("StationaryModel")


@dataclass(frozen=True, eq=False)
class Converted:
    """A model's parameters as a paper writes them: the result of `to_convention`.

    Attributes
    ----------
    params : dict
        The paper's parameters, in its order.
    cov : ndarray or None
        Their covariance, if one was given.
    jacobian : ndarray
        The derivatives of the paper's parameters (rows) in ours (columns).
    """

    params: dict[str, float]
    cov: Floats | None
    jacobian: Floats

    @property
    def stderr(self) -> dict[str, float] | None:
        """The standard error of each parameter, or None without a covariance."""
        if self.cov is None:
            return None
        return dict(zip(self.params, np.sqrt(np.diag(self.cov)).tolist(), strict=True))


def _translation(family: type, name: str) -> Translation | None:
    """None for our own convention. Families go by name, as the processes cannot be imported."""
    if name not in CONVENTIONS:
        raise ValueError(f"unknown convention {name!r}; choose from: {', '.join(CONVENTIONS)}")
    if name not in PAPERS:
        return None
    lineage = [base.__name__ for base in family.__mro__]
    for base in lineage:
        if base in PAPERS[name]:
            return PAPERS[name][base]
    covering = ["massing", *(paper for paper in PAPERS if set(lineage) & set(PAPERS[paper]))]
    raise ValueError(
        f"convention {name!r} does not cover {family.__name__}. These do: {', '.join(covering)}"
    )


def paper_domains(family: Any, name: str) -> Mapping[str, Interval]:
    translation = _translation(family, name)
    return family.domains if translation is None else translation.domains(family)


@cache
def _recorded(function: Callable, given: tuple[str, ...], wanted: tuple[str, ...]) -> Callable:
    def outputs(values: list, _: list) -> list:
        results = function(dict(zip(given, values, strict=True)))
        return [results[name] for name in wanted]

    return Formula(outputs, len(given)).bind()


def _mapped(
    function: Callable, params: Mapping[str, float], wanted: tuple[str, ...]
) -> tuple[dict[str, float], Floats]:
    """The new parameters and their Jacobian."""
    jets = _recorded(function, tuple(params), wanted)(np.array(list(params.values())), 1)
    if not np.isfinite(jets).all():
        raise ValueError(f"converting {dict(params)} leaves the range of floating point")
    return dict(zip(wanted, jets[:, 0].tolist(), strict=True)), jets[:, 1:]


def _carried(cov: ArrayLike, jacobian: Floats, names: list[str]) -> Floats:
    """J·cov·Jᵀ, in which a NaN or inf reaches only the entries that depend on it."""
    matrix = np.asarray(cov, dtype=float)
    if matrix.shape != (len(names), len(names)):
        raise ValueError(
            f"cov must be a square matrix over ({', '.join(names)}), not of shape {matrix.shape}"
        )
    weights = np.einsum("ik,jl->ijkl", jacobian, jacobian)
    terms = weights * np.where(weights == 0, 0.0, matrix)
    with np.errstate(invalid="ignore"):
        result = terms.sum(axis=(2, 3))
    # A singular covariance can leave a variance below 0 by rounding.
    variances = np.diag(result)
    if (variances < -1e-10 * np.diag(np.abs(terms).sum(axis=(2, 3)))).any():
        raise ValueError("cov is not positive semi-definite")
    np.fill_diagonal(result, np.maximum(variances, 0))
    return result


def to_convention(model: Any, name: str, cov: ArrayLike | None = None) -> Converted:
    """The parameters of a law or process as a paper writes them.

    Parameters
    ----------
    model : Law or Autoregression
        The law or process.
    name : str
        The paper, one of `CONVENTIONS`: "massing" (our own parameters), "nzokem", "fallahgoul"
        or "bhootna".
    cov : array_like, optional
        A covariance of `model.params`, in their order. It is carried over by the delta method.

    Returns
    -------
    Converted
        With `params` and `jacobian`, and given `cov`, also `cov` and `stderr`.

    Raises
    ------
    ValueError
        If the paper does not cover this model.

    Examples
    --------
    >>> from mcstudy.laws import CGMY, to_convention
    >>> law = CGMY(alpha=0.5, delta=2, lam_plus=3, lam_minus=1, mu=0)
    >>> to_convention(law, "fallahgoul").params
    {'alpha': 0.5, 'C': 2.0, 'lambda_plus': 3.0, 'lambda_minus': 1.0, 'mu': 0.0}
    """
    if isinstance(model, type) or not hasattr(model, "params"):
        raise ValueError(f"model must be a law or a process with its parameters, not {model!r}")
    ours, translation = dict(model.params), _translation(type(model), name)
    if translation is None:
        params, jacobian = ours, np.eye(len(ours))
    else:
        translation.check_ours(ours)
        params, jacobian = _mapped(translation.to_paper, ours, tuple(translation.domains(model)))
        for key, domain in translation.domains(model).items():
            domain.checked(f"{key} in the convention {name!r}", params[key])
    return Converted(params, None if cov is None else _carried(cov, jacobian, list(ours)), jacobian)


@overload
def from_convention(
    family: type[StationaryModel], name: str, params: Mapping[str, float], cov: None = None
) -> StationaryModel: ...


@overload
def from_convention(
    family: type[StationaryModel], name: str, params: Mapping[str, float], cov: ArrayLike
) -> tuple[StationaryModel, Floats]: ...


def from_convention(
    family: Any, name: str, params: Mapping[str, float], cov: ArrayLike | None = None
) -> Any:
    """The law or process that a paper writes with these parameters.

    Parameters
    ----------
    family : type
        A class of laws or processes, such as `GTS`.
    name : str
        The paper, one of `CONVENTIONS`: "massing" (our own parameters), "nzokem", "fallahgoul"
        or "bhootna".
    params : mapping
        The values, under the paper's names.
    cov : array_like, optional
        Their covariance, in the paper's order. It is carried over by the delta method.

    Returns
    -------
    model, or (model, ndarray)
        The model and, given `cov`, the covariance of its `params`.

    Raises
    ------
    ValueError
        If the paper does not cover this family, or has other parameters.

    Examples
    --------
    >>> from mcstudy.laws import TSS, from_convention
    >>> law = from_convention(TSS, "bhootna", {"beta": 0.5, "lambda": 2})
    >>> law.alpha, round(law.delta, 4), law.lam
    (0.5, 0.2821, 2.0)
    """
    if not (isinstance(family, type) and hasattr(family, "domains")):
        raise ValueError(f"family must be a class of laws or processes, not {family!r}")
    translation = _translation(family, name)
    domains = paper_domains(family, name)
    complete = {**(translation.defaults if translation else {}), **params}
    if set(complete) != set(domains):
        raise ValueError(
            f"{family.__name__} in the convention {name!r} takes {', '.join(domains)}; "
            f"got {', '.join(map(str, params)) or 'nothing'}"
        )
    theirs = {key: domain.checked(key, complete[key]) for key, domain in domains.items()}
    if translation is None:
        ours, jacobian = theirs, np.eye(len(theirs))
    else:
        translation.check_theirs(theirs)
        ours, jacobian = _mapped(translation.from_paper, theirs, tuple(family.domains))
    model = family(**ours)
    if cov is None:
        return model
    given = [key in params for key in domains]
    return model, _carried(cov, jacobian[:, given], [key for key in domains if key in params])
