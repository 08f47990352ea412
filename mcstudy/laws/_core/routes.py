"""Choosing one of the papers' inversion routes by name, and holding it to a tolerance."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from mcstudy._validation import check
from mcstudy.numerics.contour.inversion import Inversion
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.routes import (
    MOST_NODES,
    Approximation,
    Decay,
    Transform,
    Window,
    branch_cut,
    damped_distribution,
    fft_density,
    frft_density,
    frft_distribution,
    series_density,
)
from mcstudy.sampling.sampler import Side

# A route takes points inside the support, and then its options.
Routes = dict[str, Callable[..., Approximation]]
_TOLERANCE = 1e-6
_COUNTS = ("nodes", "terms")


class Routed(Protocol):
    @property
    def _inversion(self) -> Inversion: ...

    def _routes(self, function: str) -> Routes: ...

    def mean(self) -> float: ...

    def std(self) -> float: ...


def _width(law: Routed) -> float:
    """The standard deviation; without one, about half the interquartile range."""
    if math.isfinite(deviation := law.std()):
        return deviation
    return float(np.ptp(law._inversion.quantiles(np.array([-1.0, 1.0])))) / 2


def _centred(law: Routed, centre: float, sign: float = 1.0) -> Callable[[Complexes], Complexes]:
    """The cumulant generating function of sign·(X − centre)."""
    return lambda s: law._inversion.cumulant_function(sign * s) - sign * centre * s


def _spectrum(law: Routed, sign: float = 1.0) -> tuple[float, Transform, Window]:
    """A centre, then the characteristic function and a window of sign·(X − centre)."""
    light, width = math.isfinite(law.std()), _width(law)
    centre = law.mean() if light else float(law._inversion.quantiles(np.zeros(1))[0])
    cgf = _centred(law, centre, sign)

    def cf(t: Floats) -> Complexes:
        return np.exp(cgf(1j * t.astype(complex)))

    # Where the transform decays slowly the tails are cut shorter, lest they take all the nodes.
    longest = MOST_NODES / 4 / Decay(cf, width).cutoff()
    for odds in range(34, 17 if light else 5, -2):
        ends = sign * (law._inversion.quantiles(np.array([-odds, odds], float)) - centre)
        if np.ptp(ends) <= longest:
            break
    # The margin keeps the edges off an end of the support, where the density may be steep.
    return centre, cf, Window(ends.min() - width, ends.max() + width, 2 * math.exp(-odds), width)


def fourier_routes(law: Routed, function: str) -> Routes:
    """The routes that need only the characteristic function."""
    sign = -1.0 if function == "sf" else 1.0

    def on_window(route: Callable[..., Approximation]) -> Callable[..., Approximation]:
        def run(x: Floats, nodes: int | None = None, cutoff: float | None = None) -> Approximation:
            centre, cf, window = _spectrum(law, sign)
            return route(cf, window, sign * (x - centre), nodes, cutoff)

        return run

    def damped(x: Floats, nodes: int | None = None, cutoff: float | None = None) -> Approximation:
        """Each tail is damped from its own side."""
        values, errors, mean, width = np.empty(x.size), np.empty(x.size), law.mean(), law.std()
        for side, rate in zip((1.0, -1.0), law._inversion.strip, strict=True):
            if (here := x <= mean if side > 0 else x > mean).any():
                cgf, damping = _centred(law, mean, side), min(0.45 * abs(rate), 1 / width)
                points = side * (x[here] - mean)
                tail = damped_distribution(cgf, damping, width, points, nodes, cutoff)
                values[here] = tail.value if side == sign else 1 - tail.value
                errors[here] = tail.error
        return Approximation(values, errors)

    if function == "pdf":
        return {"fft": on_window(fft_density), "frft": on_window(frft_density)}
    if not math.isfinite(width := law.std()):
        return {}
    tempered = min(map(abs, law._inversion.strip)) * width > 1e-15
    return {**({"damped": damped} if tempered else {}), "frft": on_window(frft_distribution)}


def subordinator_routes(side: Side, rho: float, function: str) -> Routes:
    """The routes of the TAR(1) innovation, which at rho = 0 is TSS."""
    if side.alpha == 0:
        return {}
    alpha, delta, lam = side
    intensity = delta * math.gamma(1 - alpha) / alpha

    def series(x: Floats, terms: int | None = None) -> Approximation:
        return series_density(alpha, intensity, lam, x, terms)

    def cut(x: Floats) -> Approximation:
        result = branch_cut(rho, alpha, intensity, lam, x, tail=function != "pdf")
        if function != "cdf":
            return result
        value, error = _plain(result)
        return Approximation(1 - value, error)

    return {**({"series": series} if function == "pdf" and rho == 0 else {}), "branch_cut": cut}


def _plain(result: Approximation) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):  # inf and NaN fail the tolerance
        value, error = (np.exp(np.log(np.abs(part)) + result.log_unit) for part in result[:2])
    return np.sign(result.value) * value, np.broadcast_to(error, value.shape)


def _check_options(method: str, known: list[str], options: Mapping[str, Any]) -> None:
    for name, value in options.items():
        if name not in known:
            raise ValueError(
                f"method {method!r} has no option {name!r}; it takes: {', '.join(known) or 'none'}"
            )
        if name in _COUNTS:
            check.count(name, value, 2, MOST_NODES)
        check.positive(name, value)


def by_route(
    law: Routed, function: str, method: str, options: Mapping[str, Any]
) -> Callable[[Floats], Floats]:
    """`function` (pdf, logpdf, cdf or sf) for points inside the support."""
    routes = law._routes(function.removeprefix("log"))
    if method == "auto":
        _check_options(method, [], options)
    if method not in routes:
        raise ValueError(
            f"method {method!r} does not apply to the {function} of {law}. "
            f"These do: {', '.join(['auto', *routes])}"
        )
    known = list(inspect.signature(routes[method]).parameters)[1:]
    _check_options(method, [*known, "tolerance"], options)
    settings = dict(options)
    tolerance = settings.pop("tolerance", _TOLERANCE)

    def evaluate(x: Floats) -> Floats:
        result = routes[method](x, **settings)
        if function == "logpdf":
            value, error = result.value, np.broadcast_to(result.error, x.shape)
            scale, top = value, math.inf
        else:
            value, error = _plain(result)
            scale = np.maximum(value, 1 / _width(law)) if function == "pdf" else np.ones(x.size)
            top = math.inf if function == "pdf" else 1.0
        # How far a value lies outside its range is an error too.
        held = np.clip(value, 0, top)
        with np.errstate(invalid="ignore"):
            error = np.maximum(error, np.abs(value - held))
        if (failed := ~(error < tolerance * scale)).any():
            raise ValueError(
                f"method {method!r} cannot give the {function} of {law} at "
                f"x = {x[failed][0]:.6g} to a tolerance of {tolerance:g}. "
                "Use the default, method='auto'"
            )
        return np.log(value) + result.log_unit if function == "logpdf" else held

    return evaluate
