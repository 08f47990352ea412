"""Looking into functions, classes and instances without running their code.

A property or a `__getattr__` may be slow, raise or change its object, and `isinstance` may call
one. So this package reads `__dict__` and slots directly, and tests `type(obj)`.
"""

from __future__ import annotations

import hashlib
import sys
from contextlib import suppress
from functools import partial
from types import (
    CellType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
)
from typing import Any

from mcstudy.study.errors import StudyError
from mcstudy.study.ownership import is_users_class, is_users_function

SCIPY_PARAMETERS = "_original_parameters"
_WRAPPERS = 10  # at most, around a function: an object may wrap itself


class UnknownScipy(StudyError):
    """SciPy has moved a private attribute that we cannot do without."""


def digest(data: Any) -> str:
    """Of a buffer, or else of the `ascii` of plain data."""
    buffer = data if isinstance(data, bytes | bytearray | memoryview) else ascii(data).encode()
    return hashlib.sha256(buffer).hexdigest()[:12]


def package_of(obj: Any) -> str:
    return str(getattr(obj, "__module__", None) or "").partition(".")[0].lstrip("_")


def descends(cls: type, package: str, name: str) -> bool:
    """Whether it is or inherits a package's class of this name. The package is not imported."""
    if package not in sys.modules:
        return False
    return any(base.__name__ == name and package_of(base) == package for base in cls.__mro__)


def attributes(obj: Any) -> dict[str, Any]:
    """What is stored in `__dict__` and `__slots__`. None of the object's own code runs."""
    found: dict[str, Any] = {}
    with suppress(AttributeError, TypeError):
        found.update(object.__getattribute__(obj, "__dict__"))
    for cls in type(obj).__mro__:
        if "__slots__" in vars(cls):
            for name, slot in vars(cls).items():
                if type(slot) is MemberDescriptorType:
                    with suppress(AttributeError):
                        found[name] = slot.__get__(obj)
    return found


def scipy_parameters(law: Any) -> dict[str, Any]:
    """What a random variable such as `scipy.stats.Normal` was given, which is not public.

    Mixtures, and SciPy's other objects, have no such parameters.
    """
    cls, held = type(law), attributes(law)
    if not descends(cls, "scipy", "_ProbabilityDistribution") or descends(cls, "scipy", "Mixture"):
        return {}
    if SCIPY_PARAMETERS not in held:
        raise UnknownScipy(
            f"mcstudy cannot read the parameters of {cls.__name__} in SciPy "
            f"{sys.modules['scipy'].__version__}. Upgrade mcstudy, or use a frozen law such as "
            "scipy.stats.norm(0, 1)."
        )
    return dict(held[SCIPY_PARAMETERS])


def defaults(function: FunctionType) -> dict[str, Any]:
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    last = zip(reversed(names), reversed(function.__defaults__ or ()), strict=False)
    return dict(reversed(list(last))) | (function.__kwdefaults__ or {})


def captured(function: FunctionType) -> dict[str, CellType]:
    return dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))


def contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


def leads_to_user(obj: Any) -> bool:
    """Whether it is the user's function or object, perhaps inside partials and decorators."""
    for _ in range(_WRAPPERS):
        if obj is None or is_users_function(obj) or is_users_class(type(obj)):
            return obj is not None
        inner = obj.func if type(obj) is partial else attributes(obj).get("__wrapped__")
        obj = obj.__func__ if type(obj) in (MethodType, staticmethod) else inner
    return False


def is_cached(cls: type, name: Any) -> bool:
    """Whether the attribute is the memory of a `cached_property`, or of one of its like."""
    kinds = (type(vars(base)[name]) for base in cls.__mro__ if name in vars(base))
    return any("cache" in kind.__name__.lower() and hasattr(kind, "__get__") for kind in kinds)


def has_installed_base(cls: type) -> bool:
    """Whether code that is not followed may call the class's methods and set its attributes."""
    plain = ("builtins", "abc", "typing", "enum")
    return any(package_of(c) not in plain and not is_users_class(c) for c in cls.__mro__)
