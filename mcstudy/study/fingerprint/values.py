"""One object at a time: a short text for it, and the parts that decide what it does.

`split` tries, in turn: plain data, which is its own text; containers; arrays and tables, which get
a digest; wrappers of functions; and any other instance. All attributes of the user's own objects
count. Of an installed class only those count that are known to be settings, as the rest may be
caches or differ between releases. A text must be the same in every process, so none holds an
address or depends on the order of a set.

Installed classes are known by name, so that none of their packages is imported here.
"""

from __future__ import annotations

import dataclasses
import os
from array import array
from collections import ChainMap, UserDict, deque
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum
from functools import cached_property, partial, partialmethod, singledispatchmethod
from inspect import signature
from pathlib import PurePath
from types import (
    BuiltinFunctionType,
    FunctionType,
    MappingProxyType,
    MethodType,
    ModuleType,
)
from typing import Any, NamedTuple

import numpy as np

from mcstudy.study.fingerprint.inspection import (
    SCIPY_PARAMETERS,
    attributes,
    captured,
    contents,
    descends,
    digest,
    has_installed_base,
    is_cached,
    leads_to_user,
    package_of,
    scipy_parameters,
)
from mcstudy.study.ownership import is_users_class

MANY = 24  # a container with more items is described as a whole
_SHORT = 48  # characters of a value that a message shows
_SCALARS = frozenset({type(None), bool, int, float, complex, str, bytes, type(...)})
_COLLECTIONS = (tuple, list, set, frozenset, dict)
_BY_REPR = ("decimal", "fractions", "datetime", "operator")
# Their public attributes are settings. Those of other packages may be anything, such as a queue.
_WITH_PUBLIC_SETTINGS = ("types", "argparse", "numpy", "scipy", "statsmodels", "mcstudy")
# SciPy's random variables and interpolants have no public record of what they were given.
_SCIPY = (
    SCIPY_PARAMETERS,
    "_dist",
    "_g",
    "_components",
    "_weights",
    "_histogram",
    "_c",
    "_x",
)


DEFAULT = object()  # stands for a setting that the user left to its package, which may change it


class Part(NamedTuple):
    kind: str  # "attribute", "item", "option", "fitted", or "" for what stands for the whole
    name: Any
    value: Any
    optional: bool = False  # another release may lack it, so its absence means nothing


def absolute_path(obj: Any) -> str | None:
    if issubclass(type(obj), PurePath) or (type(obj) is str and obj[1:2].strip()):
        return str(obj) if os.path.isabs(obj) else None  # noqa: PTH117
    return None


def literal(obj: Any, depth: int = 3) -> str | None:
    """Plain data as text, and None for anything else."""
    cls = type(obj)
    if cls in _SCALARS:
        if cls is int and obj.bit_length() > 1000:
            return hex(obj)
        return None if cls is str and absolute_path(obj) else repr(obj)
    if issubclass(cls, np.generic):
        return literal(obj.item(), 0) if obj.dtype.kind in "biufcSU" else str(obj)
    if cls not in _COLLECTIONS or depth == 0:
        return None
    if len(obj) > MANY and (flat := _flat(obj)):
        return f"{len(obj)} values {flat:>{_SHORT}}"
    texts = []
    below = depth if cls is dict else depth - 1  # a dict's items are pairs, which take the level
    for item in obj.items() if cls is dict else obj:
        if type(item) in _COLLECTIONS and len(item) > MANY:  # others may hold it too
            return None
        if (text := literal(item, below)) is None:
            return None
        texts.append(text if len(text) < 200 else digest(text).rjust(_SHORT))
    inner = ", ".join(texts if cls in (tuple, list) else sorted(texts))
    return f"({inner})" if cls is tuple else f"[{inner}]" if cls is list else f"{{{inner}}}"


def _flat(obj: Any) -> str | None:
    """The digest of a collection of scalars, without a step in Python for each."""
    kinds = set(map(type, obj))
    if type(obj) not in (tuple, list):
        if not (kinds == {str} or kinds == {int}):  # others may have no order
            return None
        keys = sorted(obj)
        columns = [keys, list(map(obj.get, keys))] if type(obj) is dict else [keys]
        digests = list(map(_flat, columns))
        return digest(digests) if all(digests) else None
    if kinds <= {float, np.float64}:
        return digest(array("d", obj).tobytes())
    with suppress(ValueError):  # an integer too long to print
        if kinds <= _SCALARS:
            text = ascii(obj)
            if os.sep not in text or not any(map(absolute_path, obj)):
                return digest(text.encode())
    return None


def shortened(text: str, cls: type) -> str:
    """A long text gives way to its kind and digest."""
    return text if len(text) <= _SHORT else summary(cls.__name__, text)


def summary(kind: str, data: Any) -> str:
    return f"{'an' if kind[0] in 'aeiouAEIOU' else 'a'} {kind} #{digest(data)}"


def split(obj: Any) -> tuple[str, list[Part]]:
    """The text and the parts of anything but the user's functions, classes and modules."""
    cls = type(obj)
    if obj is DEFAULT:
        return "the default", []
    if cls is not dict and (text := literal(obj)) is not None:
        return shortened(text, cls), []
    return _container(obj) or _table(obj) or _callable(obj) or _instance(obj)


def items(obj: Any) -> list[Part]:
    """Those of a container, in an order that every process agrees on."""
    if issubclass(type(obj), list | tuple | deque):
        return [Part("item", i, item) for i, item in enumerate(obj)]
    if issubclass(type(obj), set | frozenset):
        return [Part("item", i, item) for i, item in enumerate(sorted(obj, key=_order))]
    parts = []
    for i, (key, value) in enumerate(sorted(obj.items(), key=lambda pair: _order(pair[0]))):
        if (text := literal(key)) is not None and len(text) <= _SHORT:
            parts.append(Part("item", key.item() if isinstance(key, np.generic) else key, value))
        else:
            parts += [
                Part("attribute", f"keys[{i}]", key),
                Part("attribute", f"values[{i}]", value),
            ]
    return parts


def _order(obj: Any) -> str:
    """The same in every process, unlike a hash."""
    if (text := literal(obj)) is not None:
        return text
    if issubclass(type(obj), tuple):
        return str([_order(item) for item in obj])
    if issubclass(type(obj), PurePath | str | Enum):
        return str(obj)
    if issubclass(type(obj), type | FunctionType | BuiltinFunctionType | np.ufunc):
        return str(obj.__name__)
    return str([type(obj).__name__, *(literal(value) for value in attributes(obj).values())])


def _container(obj: Any) -> tuple[str, list[Part]] | None:
    cls = type(obj)
    mappings = dict | MappingProxyType | ChainMap | UserDict
    if package_of(cls) == "omegaconf":
        return "a config", items(obj if hasattr(cls, "keys") else list(obj))
    if not issubclass(cls, list | tuple | deque | set | frozenset | mappings):
        return None
    if issubclass(cls, dict) and len(obj) > MANY and (text := literal(obj)):
        return summary("dict", text), []
    own = _instance(obj)[1] if is_users_class(cls) else []
    return "a dict" if issubclass(cls, mappings) else f"a {cls.__name__}", items(obj) + own


def _table(obj: Any) -> tuple[str, list[Part]] | None:
    cls = type(obj)
    columns: list[Any]
    if issubclass(cls, np.ma.MaskedArray):
        kind, columns = "masked array", [obj.filled(), np.ma.getmaskarray(obj)]
    elif issubclass(cls, np.ndarray | bytearray | array):
        kind, columns = "array", [obj]
    elif descends(cls, "pandas", "DataFrame"):
        kind, columns = "DataFrame", [obj.index, obj.columns, *(c for _, c in obj.items())]
    elif descends(cls, "pandas", "Series"):
        kind, columns = "Series", [obj.index, [str(obj.name)], obj]
    elif any(descends(cls, "pandas", name) for name in ("Index", "ExtensionArray")):
        kind, columns = "pandas array", [obj]
    elif descends(cls, "xarray", "DataArray"):
        kind, columns = "DataArray", [obj, obj.dims, *obj.coords.values()]
    else:
        return None
    parts: list[Part] = []
    labels = [list(map(str, c.names)) for c in columns if descends(type(c), "pandas", "Index")]
    return summary(kind, [labels, *(_column(np.asarray(c), parts) for c in columns)]), parts


def _column(values: np.ndarray, parts: list[Part]) -> Any:
    """A digest of the values. Those that are not plain data are added to `parts`."""
    if values.dtype.names:
        return [(name, _column(values[name], parts)) for name in values.dtype.names]
    if values.dtype.kind in "OUT":
        flat = values.ravel().tolist()
        texts = [str(v) if package_of(type(v)) == "pandas" else literal(v) for v in flat]
        for value in (value for value, text in zip(flat, texts, strict=True) if text is None):
            parts.append(Part("item", len(parts), value))
        return values.shape, digest(texts)
    if values.dtype.kind in "mM":  # pandas has changed its default unit
        values = values.astype(f"{values.dtype.kind}8[ns]")
    elif values.dtype.char in "gG":  # long doubles are padded with arbitrary bytes
        values = values.astype(complex)
    flat_bytes = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
    return values.shape, values.dtype.str, digest(flat_bytes.data)


def _standing_for(*inner: Any, options: Iterable[tuple[Any, Any]] = ()) -> tuple[str, list[Part]]:
    """A wrapper has no text: what it wraps goes under the wrapper's own label."""
    return "", [*(Part("", None, x) for x in inner), *(Part("option", *pair) for pair in options)]


def _callable(obj: Any) -> tuple[str, list[Part]] | None:
    """A wrapper stands for what it wraps, and installed code is known by its name."""
    cls = type(obj)
    if issubclass(cls, partial | partialmethod):
        return _standing_for(obj.func, options=[*enumerate(obj.args), *obj.keywords.items()])
    if cls is MethodType:
        return _standing_for(obj.__func__, obj.__self__)
    if cls in (staticmethod, classmethod):
        return _standing_for(obj.__func__)
    if issubclass(cls, property | cached_property):
        getters = [getattr(obj, name, None) for name in ("fget", "fset", "func")]
        return _standing_for(*filter(None, getters))
    if cls is singledispatchmethod:
        return _standing_for(obj.dispatcher)
    if issubclass(cls, ModuleType):
        return f"the module {obj.__name__}", []
    if issubclass(cls, np.ufunc):
        return f"the function {obj.__name__}", []
    if issubclass(cls, type):
        return f"the class {package_of(obj)}.{obj.__name__}", []
    if is_users_class(cls) or not callable(obj):
        return None
    held = attributes(obj)
    if issubclass(cls, np.vectorize):
        return _standing_for(obj.pyfunc, options=[("otypes", obj.otypes)])
    if any(package_of(base) == "numba" for base in cls.__mro__):  # our kernels too
        inner = held.get("_dispatcher") or held.get("gufunc_builder") or obj
        fast = getattr(inner, "targetoptions", {}).get("fastmath")
        source = getattr(inner, "py_func", held.get("__wrapped__"))
        return _standing_for(source, options=[("fastmath", True)] if fast else [])
    if leads_to_user(held.get("__wrapped__")):
        text, parts = _standing_for(held["__wrapped__"])
        return text, parts + _registered(held.get("registry"))
    if cls is FunctionType:
        inside = {name: contents(cell) for name, cell in captured(obj).items()}
        ours = package_of(obj) == "mcstudy"
        return f"the function {package_of(obj)}.{obj.__name__}", [
            Part("option", name, value, True)
            for name, value in inside.items()
            if leads_to_user(value) or (ours and type(value) in _SCALARS)
        ]
    if cls is BuiltinFunctionType and not issubclass(type(obj.__self__), ModuleType):
        return f"the method {obj.__name__}", [Part("", None, obj.__self__)]
    if isinstance(name := getattr(obj, "__name__", None), str):
        return f"the function {package_of(obj)}.{name}", []
    return None


def _registered(registry: Any) -> list[Part]:
    """What `singledispatch` calls for each class."""
    pairs = registry.items() if type(registry) is MappingProxyType else ()
    return [Part("option", cls.__name__, f, True) for cls, f in pairs if cls is not object]


def _settings(cls: type, held: dict[str, Any]) -> dict[str, Any]:
    """A scikit-learn object's arguments. Its other attributes differ from release to release."""
    found = {}
    for name, parameter in signature(cls).parameters.items():
        if name in held:
            value, default = held[name], literal(parameter.default)
            found[name] = DEFAULT if default and default == literal(value) else value
    return found


def _instance(obj: Any) -> tuple[str, list[Part]]:
    """First the classes that have a text of their own; the others by their attributes."""
    cls, held = type(obj), attributes(obj)
    package, users = package_of(cls), is_users_class(cls)
    text = f"an instance of {cls.__name__}"
    if issubclass(cls, Enum):
        return f"{cls.__name__}.{obj._name_}", [Part("attribute", "value", obj._value_)]
    if issubclass(cls, PurePath):
        return shortened(repr(obj.as_posix()), PurePath), []
    for scalar in (float, int, str):
        if issubclass(cls, scalar):
            text = shortened(scalar.__repr__(obj), cls)
    if not users and (package in _BY_REPR or cls in (range, slice) or issubclass(cls, np.dtype)):
        return shortened(repr(obj).partition(" at 0x")[0], cls), []
    if package == "pandas" and cls.__name__ in ("Timestamp", "Timedelta", "Period", "Interval"):
        return str(obj), []
    if (package, cls.__name__) == ("re", "Pattern"):
        return summary("pattern", (obj.pattern, obj.flags)), []
    if descends(cls, "scipy", "Covariance"):
        return _standing_for(obj.covariance)
    if (package, cls.__name__) == ("scipy", "CustomDistribution"):
        text = f"the law {repr(obj).partition('(')[0]}"
    if descends(cls, "scipy", "rv_frozen"):
        return _standing_for(obj.dist, options=[*enumerate(obj.args), *obj.kwds.items()])

    fields = []
    if dataclasses.is_dataclass(cls):
        fields = [field.name for field in dataclasses.fields(cls) if field.init]
    public = [name for name in held if isinstance(name, str) and not name.startswith("_")]
    fitted = []
    if descends(cls, "sklearn", "BaseEstimator"):
        fitted = [name for name in public if name.endswith("_")]
        public = [name for name in public if name not in fitted]
        if not users:
            settings = _settings(cls, held)
            held, public = held | settings, list(settings)
    elif descends(cls, "sklearn", "Tree"):
        nodes = [_column(a, []) for a in (obj.feature, obj.threshold, obj.value)]
        return summary("tree", nodes), []
    elif descends(cls, "scipy", "rv_generic"):
        text = text if users else f"the law scipy.stats.{cls.__name__.removesuffix('_gen')}"
        public = [name for name in ("a", "b", "xk", "pk", "_histogram") if name in held]
    elif descends(cls, "scipy", "QMCEngine"):
        public = ["d"]
    elif package == "scipy":
        scipy_parameters(obj)  # raises if they have moved, as an edit of them would not show
        public += [name for name in _SCIPY if name in held]
    elif not users and package not in (*_WITH_PUBLIC_SETTINGS, "sklearn"):
        public = []
    elif package == "mcstudy" and fields:
        public = fields
    cached = {name for name in held if is_cached(cls, name)}
    whole = users and not has_installed_base(cls)
    names = held if whole else [*public, *(fields if users else ())]
    certain = whole or package in ("types", "argparse")
    return text, [
        Part("fitted" if name in fitted else "attribute", name, held[name], not certain)
        for name in sorted({*names, *fitted} & held.keys() - cached, key=str)
        if not str(name).startswith("__") or name == "__wrapped__"
    ]
