"""Arrays that xarray reads only when they are used.

This is the one file that knows `xarray.core.indexing`. Xarray's guide to backends prescribes that
module, but it is not among its public names.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing


class LazyArray(BackendArray, ABC):
    """A subclass has a `shape` and a `dtype`, and can `read` a part of itself."""

    shape: tuple[int, ...]
    takes_positions = False  # whether a key may hold arrays of positions, each for its own axis

    @abstractmethod
    def read(self, key: tuple[Any, ...]) -> np.ndarray:
        """`key` has an integer or a slice for each axis."""

    def as_data(self) -> Any:
        """What an `xarray.Variable` takes as its data."""
        return indexing.LazilyIndexedArray(self)

    def __getitem__(self, key: Any) -> Any:
        kinds = indexing.IndexingSupport
        support = kinds.OUTER if self.takes_positions else kinds.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)
