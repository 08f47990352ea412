"""A family from the user's characteristic function."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mcstudy.laws.characteristic import CharacteristicLaw, Params
from mcstudy.laws.user_family import _interval, from_function
from mcstudy.numerics.fourier.real_line import Cf, RealLine
from mcstudy.numerics.jit import Complexes, Floats


@dataclass(frozen=True, kw_only=True)
class _UserCf(CharacteristicLaw):
    _function: ClassVar[Callable[..., Any]]
    _ends: ClassVar[Callable[..., Any] | tuple[float, float] | None]

    @classmethod
    def _cf_of(cls, params: Params) -> Cf:
        # NumPy's floats overflow to inf where Python's raise; the copy is the user's to change.
        numbers = {name: np.float64(value) for name, value in params.items()}

        def as_written(t: np.ndarray) -> Complexes:
            try:
                with np.errstate(all="ignore"), warnings.catch_warnings():
                    warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
                    values = np.asarray(cls._function(t.copy(), **numbers))
            except (TypeError, ValueError) as fault:
                raise ValueError(
                    f"the cf of {cls.__name__} failed on an array of {t.size} points at {params} "
                    f"with {type(fault).__name__}: {fault}. It must take arrays: use NumPy's "
                    "functions"
                ) from fault
            if values.shape != t.shape or values.dtype.kind not in "fciu":
                raise ValueError(
                    f"the cf of {cls.__name__} must give a number for each t: for shape {t.shape} "
                    f"it gave shape {values.shape} of {values.dtype}"
                )
            return values.astype(complex)

        return as_written

    @classmethod
    def _log_cf(cls, t: Complexes, /, **params: float) -> Complexes:
        return np.log(cls._cf_of(params)(t.real))

    @classmethod
    def _real_line_of(cls, params: Params) -> RealLine:
        ends = cls._ends(**params) if callable(cls._ends) else cls._ends
        support = None if ends is None else _interval(f"the support of {cls.__name__}", ends)[:2]
        return RealLine(cls._cf_of(params), list(params.values()), support)

    def _cf(self, t: Floats) -> Complexes:
        self._validate()
        return super()._cf(t)

    def _validate(self) -> None:
        _ = self._real_line


def from_cf(
    cf: Callable[..., Any],
    domains: Mapping[str, tuple[float, float]],
    start: Callable[[Floats], Any],
    name: str | None = None,
    support: tuple[float, float] | Callable[..., tuple[float, float]] | None = None,
) -> type[Any]:
    """A family like `CTS`, from its characteristic function. The density is its Fourier inverse.

    The density's error is about 1e-15 of its height. If the formula also holds for complex t, which
    is checked, the tails have a relative error of about 1e-10. Where neither resolves the density,
    `logpdf` raises ValueError.

    Parameters
    ----------
    cf : callable
        `cf(t, **params)` = E exp(itX) for an array of real t. It may be 0/0 at t = 0, and overflow
        where it is negligible.
    domains : mapping
        For each parameter, the open interval `(low, high)` of its values.
    start : callable
        `start(x)` gives starting values for a sample: a dict, or a list of them to try.
    name : str, optional
        Of the family; by default that of the function.
    support : tuple or callable, optional
        `(low, high)`, or a function of the parameters that gives it. By default it is the line, or
        a half-line if the density starts like a low power, as the gamma's does.

    Returns
    -------
    type
        A subclass of `Law`, to call with its parameters or to fit.

    Examples
    --------
    >>> import numpy as np
    >>> from mcstudy.laws import from_cf
    >>> def cf(t, mu, s):
    ...     return np.exp(1j * mu * t) * np.pi * s * t / np.sinh(np.pi * s * t)
    >>> Logistic = from_cf(
    ...     cf,
    ...     domains={"mu": (-np.inf, np.inf), "s": (0, np.inf)},
    ...     start=lambda x: {"mu": np.median(x), "s": np.std(x) / 2},
    ... )
    >>> round(float(Logistic(mu=0, s=1).logpdf(100)), 8)
    -100.0
    """
    return from_function(from_cf, _UserCf, "cf", "t", cf, domains, start, name, support)
