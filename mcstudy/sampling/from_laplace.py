"""Ridout's sampler for a user's own Laplace transform."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mcstudy.numerics.jit import Complexes
from mcstudy.sampling.ridout import Laplace, ridout

_NOT_A_TRANSFORM = "this is not the Laplace transform of a positive variable"
_PROBE = np.array([1 + 1j, 2 - 1j, 3 + 0j])  # to learn whether the transform takes arrays
_CHECKED_AT = 10.0 ** np.arange(-300, 4)  # a heavy tail lets Φ near 1 only at a tiny s
_TRUSTED_FROM = 1e-3  # below this s, formulas such as (1 − exp(−s))/s lose their digits
_ROUNDING = 1e-9  # allowed in the user's formula from there on
_MISSING_MASS = 1e-6  # allowed in the limit at 0, which is only approached


def _on_arrays(transform: Callable[[Any], Any]) -> Laplace:
    """The transform itself if it takes arrays, else a loop over it."""

    def whole(s: Complexes) -> Complexes:
        return np.asarray(transform(s), dtype=complex)

    def one(s: complex) -> complex:
        try:
            return complex(transform(s))
        except ArithmeticError:  # where NumPy would give inf or NaN
            return complex(math.nan)

    def looped(s: Complexes) -> Complexes:
        return np.array([one(point) for point in s.tolist()], dtype=complex)

    try:
        if whole(_PROBE.copy()).shape == _PROBE.shape:
            return whole
    except (TypeError, ValueError, AttributeError):
        pass
    try:
        looped(_PROBE)
    except TypeError as error:
        raise ValueError(
            "the transform must take a complex number and return one: use numpy or cmath, not math"
        ) from error
    return looped


def _check(transform: Laplace) -> None:
    """On the positive axis a transform is real, and falls from 1."""
    s = _CHECKED_AT
    values = transform(s + 0j)
    s, values = s[np.isfinite(values)], values[np.isfinite(values)]
    if not s.size:
        raise ValueError(f"{_NOT_A_TRANSFORM}: it is not finite at any s > 0")
    peak = values.real.argmax()  # stands for Φ(0)
    usual = values[s >= _TRUSTED_FROM]
    if (np.abs(usual.imag) > _ROUNDING).any() or (usual.real < -_ROUNDING).any():
        raise ValueError(f"{_NOT_A_TRANSFORM}: at real s > 0 it must be real and positive")
    if (np.diff(usual.real) > _ROUNDING).any() or (usual.real > 1 + _ROUNDING).any():
        raise ValueError(f"{_NOT_A_TRANSFORM}: it must fall from 1 as s grows")
    if values.real[peak] < 1 - _MISSING_MASS:
        raise ValueError(
            f"{_NOT_A_TRANSFORM}: it must tend to 1 at s = 0, not to {values.real[peak]:.6g}"
        )


def rvs_from_laplace(transform: Callable[[Any], Any], size: Any = None, rng: Any = None) -> Any:
    """Draw a positive random variable X, given only its Laplace transform.

    The transform is inverted numerically to the distribution function F, and F(x) = u is solved
    for each uniform u, to within 1e-8. X needs a smooth density.

    Parameters
    ----------
    transform : callable
        `transform(s)` is E exp(−sX). It takes complex s with a positive real part, as an array or
        one by one.
    size : int or tuple of int, optional
        The number of draws, 0 or more, or their shape. By default there is one.
    rng : int or numpy.random.Generator, optional
        A seed, or the generator to draw from.

    Returns
    -------
    float or numpy.ndarray

    Raises
    ------
    ValueError
        If the function is not such a transform, or that accuracy cannot be reached.

    References
    ----------
    Ridout (2009), "Generating random numbers from a distribution specified by its Laplace
    transform".

    Examples
    --------
    The gamma law of shape 3, whose mean is 3:

    >>> from mcstudy.sampling import rvs_from_laplace
    >>> x = rvs_from_laplace(lambda s: (1 + s) ** -3, size=10_000, rng=1)
    >>> print(x.mean().round(1))
    3.0
    """
    if not callable(transform):
        raise ValueError(f"transform must be a function of s, not {transform!r}")
    try:
        values = np.empty(() if size is None else size)
    except (TypeError, ValueError):
        raise ValueError(f"size must be a whole number from 0, or a shape, not {size!r}") from None
    with np.errstate(all="ignore"):
        on_arrays = _on_arrays(transform)
        _check(on_arrays)
    return ridout(on_arrays)(values.size, np.random.default_rng(rng)).reshape(values.shape)[()]
