"""A plain function of `n` and `rng` as a model."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any


def draws_samples(function: Any) -> bool:
    """Whether it is a function with the parameters `n` and `rng`."""
    if isinstance(function, type) or not callable(function):
        return False
    try:
        return inspect.signature(function).parameters.keys() >= {"n", "rng"}
    except ValueError:  # compiled functions may have no signature
        return False


@dataclass(frozen=True)
class FunctionModel:
    """Its true values, if it has any, come with each `Draw`."""

    function: Callable[..., Any]

    @property
    def name(self) -> str:
        inner = self.function
        while isinstance(inner, partial):
            inner = inner.func
        return getattr(inner, "__name__", type(inner).__name__)

    @property
    def params(self) -> Mapping[str, float]:
        return {}

    def rvs(self, size: int, rng: Any = None) -> Any:
        return self.function(n=size, rng=rng)
