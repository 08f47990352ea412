"""Choosing a law's sampler by name, and keeping its set-up."""

import inspect
import math
import operator
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from mcstudy.numerics.inversion import Inversion
from mcstudy.sampling.common import Draw, NotApplicable

Samplers = dict[str, Callable[..., Draw]]
_EXACT = ("double_rejection", "subordination")


class Drawable(Protocol):
    def __hash__(self) -> int: ...

    def _samplers(self) -> Samplers: ...


def _applicable(samplers: Samplers) -> list[str]:
    names = []
    for name, prepare in samplers.items():
        try:
            prepare()
        except NotApplicable:
            continue
        names.append(name)
    return names


def _automatic(law: Drawable, samplers: Samplers) -> str:
    """A table look-up beats every other method, unless a sharp spike makes the table long."""
    inversion = getattr(law, "_inversion", None)
    if isinstance(inversion, Inversion) and inversion.is_spiked():
        exact = {name: samplers[name] for name in _EXACT if name in samplers}
        return next(iter(_applicable(exact)), "inversion")
    return "inversion"


@lru_cache(maxsize=256, typed=True)
def prepared(law: Drawable, method: str, options: tuple[tuple[str, Any], ...] = ()) -> Draw:
    samplers = law._samplers()
    name = _automatic(law, samplers) if method == "auto" else method
    try:
        if name not in samplers:
            raise NotApplicable("this family has no such sampler")
        known = list(inspect.signature(samplers[name]).parameters)
        if unknown := [option for option, _ in options if option not in known]:
            raise ValueError(
                f"sampler {method!r} has no option {unknown[0]!r}; "
                f"it takes: {', '.join(known) or 'none'}"
            )
        return samplers[name](**dict(options))
    except NotApplicable as reason:
        working = _applicable(samplers)
        if method == "auto" and working:
            return samplers[min(working, key=lambda name: name == "ridout")]()
        raise ValueError(
            f"sampler {method!r} does not apply to {law}: {reason}. "
            f"These do: {', '.join(['auto', *working]) if working else 'none'}"
        ) from None


def shape_of(size: Any) -> tuple[int, ...]:
    try:
        shape = () if size is None else tuple(map(operator.index, np.ravel(size).tolist()))
    except TypeError:
        shape = (-1,)
    if any(length < 0 for length in shape):
        raise ValueError(f"size must be a whole number from 0, or a shape, not {size!r}")
    return shape


def draw(law: Drawable, size: Any, rng: Any, method: str, options: Mapping[str, Any]) -> Any:
    shape = shape_of(size)
    for name, value in options.items():
        if not (value is None or isinstance(value, int | float | np.number)):
            raise ValueError(f"sampler option {name} must be a number, not {value!r}")
    sampler = prepared(law, method, tuple(sorted(options.items())))
    return sampler(math.prod(shape), np.random.default_rng(rng)).reshape(shape)[()]
