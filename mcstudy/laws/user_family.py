"""Families made at run time from a user's functions, and how they travel to workers.

Pickle sends a class by its name, which a worker cannot import here. So such a class is sent as
its definition, with a token: a process that knows the token keeps the class it has.
"""

import copyreg
import inspect
import keyword
import threading
import uuid
import warnings
from abc import ABCMeta
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from mcstudy.laws._core.chart import DomainChart
from mcstudy.laws._core.model import Interval
from mcstudy.laws.characteristic import CharacteristicLaw, Params
from mcstudy.laws.density import DensityLaw
from mcstudy.numerics.fourier.real_line import Cf, RealLine
from mcstudy.numerics.jit import Complexes, Floats
from mcstudy.numerics.quadrature.survey import Support

Definition = tuple[Callable[..., Any], tuple[Any, ...]]  # a maker of families, and its arguments
_MIDST = 30.0  # of the mass: within this of the greatest log density


class _Made(ABCMeta):
    """The type of a family made at run time."""


class _Names:
    """cloudpickle leaves a class to `copyreg` only if it finds it under its qualified name."""

    def __init__(self) -> None:
        self.families: WeakValueDictionary[str, type] = WeakValueDictionary()

    def __getattr__(self, name: str) -> type:
        try:
            return vars(self)["families"][name]
        except KeyError:
            raise AttributeError(name) from None


_made = _Names()
_by_token: WeakValueDictionary[str, type] = WeakValueDictionary()
_lock = threading.RLock()


def _restore(token: str, maker: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    with _lock:
        made: Any = _by_token.get(token)
        if made is None:
            made = _by_token[token] = maker(*arguments)
            made._token = token
        return made


def _reduce(made: Any) -> Any:
    if "_token" not in vars(made):  # a user's subclass of one
        return made.__qualname__
    return _restore, (made._token, *made._definition)


copyreg.pickle(_Made, _reduce)


def _interval(name: str, given: Any) -> Interval:
    if isinstance(given, Interval):
        return given
    ends = list(given) if isinstance(given, tuple | list | np.ndarray) else []
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends) or not ends[0] < ends[1]:
        raise ValueError(f"{name} must be two numbers (low, high) with low < high, not {given!r}")
    return Interval(float(ends[0]), float(ends[1]))


def _checked_domains(domains: Any, base: type) -> dict[str, Interval]:
    if not isinstance(domains, Mapping) or not domains:
        raise ValueError(
            "domains must give each parameter its range, as in {'mu': (-inf, inf), 's': (0, inf)}, "
            f"not {domains!r}"
        )
    for name in domains:
        usable = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not usable or name.startswith("_"):
            raise ValueError(f"{name!r} cannot name a parameter: use a plain Python name")
        if hasattr(base, name) or name in ("domains", "self", "cls"):
            raise ValueError(f"{name!r} cannot name a parameter, as every law has a `{name}`")
    return {name: _interval(f"the domain of {name}", ends) for name, ends in domains.items()}


def _check_signature(role: str, function: Any, first: list[str], names: Any = ()) -> None:
    """That `function(*first, **names)` can be called."""
    call = f"{role}({', '.join([*first, *(f'{name}=...' for name in names)])})"
    if not callable(function):
        raise TypeError(f"{role} must be a function, called as {call}, not {function!r}")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # a compiled function may not tell
        return
    try:
        signature.bind(*first, **dict.fromkeys(names))
    except TypeError as fault:
        raise TypeError(f"{role}{signature} cannot be called as {call}: {fault}") from None


def family(
    name: str,
    base: type[DensityLaw],
    domains: Mapping[str, Any],
    start: Callable[[Floats], Any],
    definition: Definition,
    **members: Any,
) -> type[Any]:
    """A frozen dataclass below `base`, with a field for each of `domains`, and these `members`.

    `maker(*arguments)`, from the `definition`, must make the same family again.
    """
    if not isinstance(name, str) or not name.isidentifier():
        raise ValueError(f"a family's name must be a plain Python name, not {name!r}")
    ranges = _checked_domains(domains, base)
    _check_signature("start", start, ["x"])
    with _lock:
        key, count = name, 1
        while hasattr(_made, key):
            key = f"{name}_{(count := count + 1)}"
        namespace = {
            "__module__": __name__,
            "__qualname__": f"_made.{key}",
            "__doc__": f"{name}({', '.join(f'{k} in {v}' for k, v in ranges.items())})",
            "__annotations__": dict.fromkeys(ranges, float),
            "__repr__": _shown,
            "domains": ranges,
            "_chart": DomainChart(ranges, start),
            "_definition": definition,
            "_token": uuid.uuid4().hex,
            **members,
        }
        made: Any = _Made(name, (base,), namespace)
        dataclass(frozen=True, kw_only=True, repr=False)(made)
        _made.families[key] = _by_token[made._token] = made
    return made


def _from_function(
    maker: Callable[..., Any],
    base: type["_Written"],
    function: Callable[..., Any],
    domains: Mapping[str, Any],
    start: Callable[[Floats], Any],
    name: str | None,
    support: Any,
) -> type[Any]:
    """The family that `maker` gives for the user's `function`."""
    ranges = _checked_domains(domains, base)
    _check_signature(base._role, function, [base._variable], ranges)
    if callable(support):
        _check_signature("support", support, [], ranges)
    elif support is not None:
        support = _interval("support", support)[:2]
    if name is None:
        own = getattr(function, "__name__", "")
        name = own if own.isidentifier() and own != base._role else "Custom"
    definition = maker, (function, dict(domains), start, name, support)
    ends = staticmethod(support) if callable(support) else support
    return family(
        name, base, domains, start, definition, _function=staticmethod(function), _ends=ends
    )


def _shown(law: DensityLaw) -> str:
    return f"{type(law).__name__}({', '.join(f'{k}={v!r}' for k, v in law.params.items())})"


@dataclass(frozen=True, kw_only=True)
class _Written(DensityLaw):
    """What the user wrote: a function of an array and the parameters, and perhaps a support."""

    _function: ClassVar[Callable[..., Any]]
    _ends: ClassVar[Callable[..., Any] | Support | None]
    _role: ClassVar[str]  # the function's name in messages,
    _variable: ClassVar[str]  # and that of its first argument
    _gives: ClassVar[tuple[str, str]]  # the kinds of dtype that it may return, and that in words

    @classmethod
    def _as_written(cls, x: np.ndarray, params: Params) -> np.ndarray:
        # NumPy's floats overflow to inf where Python's raise; the copy is the user's to change.
        numbers = {name: np.float64(value) for name, value in params.items()}
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(cls._function(x.copy(), **numbers))
        except (TypeError, ValueError) as fault:
            raise ValueError(
                f"the {cls._role} of {cls.__name__} failed on an array of {x.size} points at "
                f"{params} with {type(fault).__name__}: {fault}. It must take arrays: use NumPy's "
                "functions"
            ) from fault
        kinds, wanted = cls._gives
        if values.shape != x.shape or values.dtype.kind not in kinds:
            raise ValueError(
                f"the {cls._role} of {cls.__name__} must give {wanted}: for shape {x.shape} "
                f"it gave shape {values.shape} of {values.dtype}"
            )
        return values.astype(complex) if "c" in kinds else values.astype(float, copy=False)


# A family from a log density.


@dataclass(frozen=True, kw_only=True)
class _UserLaw(_Written):
    _role, _variable, _gives = "logpdf", "x", ("fiu", "a real number for each point")

    @classmethod
    def _stated_support(cls, params: Params) -> Support:
        ends = cls._ends(**params) if callable(cls._ends) else cls._ends
        return _interval(f"the support of {cls.__name__}", ends)[:2]

    @classmethod
    def _logpdf(cls, x: Floats, /, **params: Floats | float) -> Floats:
        """NaN, as from the log of a negative x, is off the support."""
        if cls._ends is None:
            return np.fmax(cls._as_written(x, params), -np.inf)
        (low, high), values = cls._stated_support(params), np.full(x.shape, -np.inf)
        if (inside := (x >= low) & (x <= high)).any():
            values[inside] = np.fmax(cls._as_written(x[inside], params), -np.inf)
        return values

    def _support_is_unknown(self) -> bool:
        return type(self)._ends is None

    def support(self) -> tuple[float, float]:
        return self._support if self._support_is_unknown() else self._stated_support(self.params)

    def _log_density(self, x: Floats) -> Floats:
        """Quadrature passes here, so a stretch of NaN in the midst of the mass is met here."""
        values = self._as_written(x, self.params)
        if not (lost := np.isnan(values)).any():
            return values
        if (finite := np.isfinite(values)).any():
            held = x[finite & (values > values[finite].max() - _MIDST)]
            hole = x[lost & (x > held.min()) & (x < held.max())]
            if hole.size and np.ptp(hole) > 1e-12 * np.ptp(held):  # not a mere 0/0 at one point
                raise ValueError(
                    f"{self} is not a law: its logpdf is NaN at x = {hole[0]:.6g}, inside its "
                    "support. Where there is no density, give -inf"
                )
        return np.where(lost, -np.inf, values)

    def _validate(self) -> None:
        _ = self._table

    def logpdf(self, x: Any, method: str = "auto", **options: Any) -> Any:
        self._validate()
        return super().logpdf(x, method, **options)


def from_logpdf(
    logpdf: Callable[..., Any],
    domains: Mapping[str, tuple[float, float]],
    start: Callable[[Floats], Any],
    name: str | None = None,
    support: tuple[float, float] | Callable[..., tuple[float, float]] | None = None,
) -> type[Any]:
    """A family like `CTS`, from its log density. All else is derived by quadrature.

    Parameters
    ----------
    logpdf : callable
        `logpdf(x, **params)` for an array x, with its normalising constant. Off the support it
        gives −inf or NaN, unless `support` is given.
    domains : mapping
        For each parameter, the open interval `(low, high)` of its values.
    start : callable
        `start(x)` gives starting values for a sample: a dict, or a list of them to try.
    name : str, optional
        Of the family; by default that of the function.
    support : tuple or callable, optional
        `(low, high)`, or a function of the parameters that gives it. By default it is searched for.

    Returns
    -------
    type
        A subclass of `Law`, to call with its parameters or to fit.

    Examples
    --------
    >>> import numpy as np
    >>> from mcstudy.laws import from_logpdf
    >>> def logpdf(x, mu, b):
    ...     return -abs(x - mu) / b - np.log(2 * b)
    >>> Laplace = from_logpdf(
    ...     logpdf,
    ...     domains={"mu": (-np.inf, np.inf), "b": (0, np.inf)},
    ...     start=lambda x: {"mu": np.median(x), "b": np.std(x)},
    ... )
    >>> round(Laplace(mu=1, b=3).var(), 9)
    18.0
    """
    return _from_function(from_logpdf, _UserLaw, logpdf, domains, start, name, support)


# A family from a characteristic function.


@dataclass(frozen=True, kw_only=True)
class _UserCf(_Written, CharacteristicLaw):
    _role, _variable, _gives = "cf", "t", ("fciu", "a number for each t")

    @classmethod
    def _cf_of(cls, params: Params) -> Cf:
        def cf(t: np.ndarray) -> Complexes:
            with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
                return cls._as_written(t, params)

        return cf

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
    return _from_function(from_cf, _UserCf, cf, domains, start, name, support)
