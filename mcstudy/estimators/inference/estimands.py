"""Functions of a fitted model, and their gradients for the delta method."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from mcstudy.numerics.contour.quantiles import quantile_jets
from mcstudy.numerics.jit import Floats

Estimand = Callable[[Any], float]
_PLAIN: dict[str, Estimand] = {
    "mean": lambda model: model.cumulant(1),
    "variance": lambda model: model.cumulant(2),
    "std": lambda model: math.sqrt(model.cumulant(2)),
    "skewness": lambda model: model.cumulant(3) / model.cumulant(2) ** 1.5,
    "kurtosis": lambda model: model.cumulant(4) / model.cumulant(2) ** 2,  # excess, as in SciPy
}
_WITH_LEVEL = {"quantile": "ppf", "expected_shortfall": "expected_shortfall"}


@dataclass(frozen=True)
class Named:
    """Such as "variance", or "quantile_0.01"."""

    kind: str
    level: float | None = None

    def __call__(self, model: Any) -> float:
        if self.level is None:
            return float(_PLAIN[self.kind](model))
        return float(getattr(getattr(model, "marginal", model), _WITH_LEVEL[self.kind])(self.level))


def estimand(spec: str | Estimand) -> Estimand:
    if callable(spec):
        return spec
    if isinstance(spec, str):
        if spec in _PLAIN:
            return Named(spec)
        kind, _, level = spec.rpartition("_")
        if kind in _WITH_LEVEL and level.replace(".", "", 1).isdecimal() and 0 < float(level) < 1:
            return Named(kind, float(level))
    names = [*_PLAIN, "quantile_P", "expected_shortfall_P"]
    raise ValueError(
        f"unknown estimand {spec!r}; give a function of the law, or one of {', '.join(names)} "
        "with a probability for P, as in quantile_0.01"
    )


def is_quantile(function: Estimand) -> bool:
    return isinstance(function, Named) and function.kind == "quantile"


def quantile_jet(function: Any, exponent: Floats) -> Floats:
    """The value and exact gradient, from an exponent's first-order jets."""
    target, guess = np.array([logit(function.level)]), np.full(1, np.nan)
    return quantile_jets(exponent, exponent.shape[1] - 1, target, guess)[0][0, :-1]


def gradient(
    function: Callable[[Floats], float], point: Floats, steps: Floats, lower: Floats, upper: Floats
) -> Floats:
    """By second-order differences that stay inside the box; a step of 0 gives 0."""
    slopes = np.zeros(point.size)
    for i in np.flatnonzero(steps):
        step = np.where(np.arange(point.size) == i, steps[i], 0.0)
        if lower[i] < point[i] - steps[i] and point[i] + steps[i] < upper[i]:
            slopes[i] = (function(point + step) - function(point - step)) / (2 * steps[i])
        else:
            step *= 1 if point[i] + 2 * steps[i] < upper[i] else -1
            rise = 4 * function(point + step) - function(point + 2 * step) - 3 * function(point)
            slopes[i] = rise / (2 * step[i])
    return slopes


def natural_gradient(function: Estimand, model: Any, fixed: Collection[str]) -> Floats:
    """The gradient in `model.params`."""
    if is_quantile(function) and getattr(model, "_has_exponent", False):
        return quantile_jet(function, model._jets())[1:]
    names, point = list(model.params), np.array(list(model.params.values()))
    lower, upper = np.array([domain[:2] for domain in model.domains.values()], dtype=float).T
    width = getattr(getattr(model, "_inversion", None), "width", 1.0)
    sizes = np.where(np.isfinite(upper), 1.0, np.where(np.isfinite(lower), point, width))
    steps = np.where([name in fixed for name in names], 0.0, 1e-5 * sizes)

    def at(values: Floats) -> float:
        return function(type(model)(**dict(zip(names, values.tolist(), strict=True))))

    return gradient(at, point, steps, lower, upper)


def standard_error(slopes: Floats, root: Floats) -> float:
    """|slopes · root|, to which a parameter without influence adds nothing, even a NaN."""
    return float(np.linalg.norm(slopes[slopes != 0] @ root[slopes != 0]))
