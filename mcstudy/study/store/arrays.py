"""One array of Zarr format 2, read and written chunk by chunk.

The zarr package reads a lost chunk as blanks without a word, and takes a millisecond a call.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Zstd

CODEC = Zstd(level=1)

Index = tuple[int, ...]  # of a chunk, along each axis


def blank(dtype: np.dtype) -> Any:
    """What stands where nothing was written."""
    return np.nan if dtype.kind == "f" else np.zeros((), dtype).item()


def blanks(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    return np.full(shape, np.nan) if dtype.kind == "f" else np.zeros(shape, dtype)


def padded(values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The values in the corner of a blank array."""
    if values.shape == tuple(shape):
        return values
    whole = blanks(shape, values.dtype)
    whole[tuple(map(slice, values.shape))] = values
    return whole


def filled(values: np.ndarray) -> np.ndarray:
    """Where numbers or bytes are not blank."""
    return np.asarray(values.astype("S1") != b"" if values.dtype.kind == "S" else values == values)


def decoded(values: np.ndarray) -> np.ndarray:
    """Bytes as strings. Most messages are empty."""
    if values.dtype.kind != "S":
        return values
    strings = np.full(values.shape, "", object)
    where = filled(values)
    strings[where] = [text.decode(errors="replace") for text in values[where].tolist()]
    return strings


@dataclass(frozen=True)
class Array:
    folder: Path
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype

    def file(self, index: Index) -> Path:
        return self.folder / ".".join(map(str, index))

    def read(
        self,
        key: Sequence[Any] = (),
        lost: list[Index] | None = None,
        convert: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> np.ndarray:
        """The values at an integer, a slice or ascending positions along each axis.

        A chunk that is missing or unreadable reads as blanks, and is added to `lost`.
        `convert` is applied to each chunk's part.
        """
        key = [*key, *[slice(None)] * (len(self.shape) - len(key))]
        axes = [list(_pieces(*axis)) for axis in zip(key, self.shape, self.chunks, strict=True)]
        shape = [pieces[-1][2].stop if pieces else 0 for pieces in axes]
        nothing = convert(blanks([1], self.dtype))
        values = np.zeros(shape, nothing.dtype)  # untouched pages cost nothing
        for pieces in product(*axes):
            index, inner, outer = zip(*pieces, strict=True)
            if (part := self._chunk(index)) is None:
                if nothing.dtype.kind != "S":
                    values[outer] = nothing[0]
                if lost is not None:
                    lost.append(index)
                continue
            for axis, positions in enumerate(inner):
                part = part[(slice(None),) * axis + (positions,)]
            values[outer] = convert(part)
        return values.squeeze(
            tuple(i for i, k in enumerate(key) if isinstance(k, int | np.integer))
        )

    def write(self, values: np.ndarray, origin: Index | None = None, sparse: bool = False) -> None:
        """Replace the chunks from `origin`, a chunk's corner, on. Each by one rename.

        If `sparse`, a chunk of blanks is removed instead.
        """
        origin = origin or (0,) * values.ndim
        for corner in product(*map(range, [0] * values.ndim, values.shape, self.chunks)):
            part = values[tuple(slice(a, a + k) for a, k in zip(corner, self.chunks, strict=True))]
            index = tuple((a + b) // k for a, b, k in zip(origin, corner, self.chunks, strict=True))
            if sparse and not filled(part).any():
                self.file(index).unlink(missing_ok=True)
                continue
            chunk = np.ascontiguousarray(padded(part, self.chunks), self.dtype)
            replace_file(self.file(index), CODEC.encode(chunk.reshape(-1).view(np.uint8)))

    def _chunk(self, index: Index) -> np.ndarray | None:
        try:
            data = CODEC.decode(self.file(index).read_bytes())
        except (FileNotFoundError, RuntimeError, ValueError, MemoryError):
            return None
        if len(data) != math.prod(self.chunks) * self.dtype.itemsize:
            return None
        return np.frombuffer(data, self.dtype).reshape(self.chunks)


def _pieces(key: Any, size: int, length: int) -> Iterator[tuple[int, Any, slice]]:
    """For each chunk along an axis: its number, the positions in it, and theirs in the result."""
    if isinstance(key, int | np.integer):
        key = slice(key % size, key % size + 1)
    if isinstance(key, slice) and key.step in (None, 1):
        start, stop, _ = key.indices(size)
        for first in range(start // length * length, stop if start < stop else 0, length):
            low, high = max(start, first), min(stop, first + length)
            yield (
                first // length,
                slice(low - first, high - first),
                slice(low - start, high - start),
            )
    elif (positions := np.arange(size)[key]).size:
        numbers, inner = np.divmod(positions, length)
        for a, b in pairwise([0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), inner.size]):
            yield int(numbers[a]), inner[a:b], slice(a, b)


def replace_file(file: Path, data: bytes, synced: bool = False) -> None:
    """By one rename. A file that already holds the data is left alone, and so keeps its time."""
    try:
        if file.stat().st_size == len(data) and file.read_bytes() == data:
            return
    except FileNotFoundError:
        pass
    draft = file.with_name(f".{file.name.lstrip('.')}.partial")
    try:
        draft.write_bytes(data)
    except FileNotFoundError:
        file.parent.mkdir(parents=True)
        draft.write_bytes(data)
    if synced:
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
    draft.replace(file)
