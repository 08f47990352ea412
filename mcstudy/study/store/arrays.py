"""One array of Zarr format 2, read and written chunk by chunk.

The zarr package reads a lost chunk as blanks without a word, and takes a millisecond a call.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product
from operator import add
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Zstd

# Whole files, read and replaced. A cell has a dozen small ones, so each call counts.

# Making a Path costs as much as reading a small file.
# ruff: noqa: PTH103, PTH116, PTH123

_PATIENCE = 20.0  # seconds


def patiently(change: Callable[..., object], *paths: str | Path) -> None:
    """Windows refuses to replace or remove a file while a reader, or a virus scanner, has it."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            change(*paths)
            return
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def remove_file(file: str | Path) -> None:
    with suppress(FileNotFoundError):
        patiently(os.unlink, file)


def read_file(file: str | Path) -> bytes | None:
    """None if there is none."""
    try:
        with open(file, "rb", buffering=0) as opened:
            return opened.read()
    except FileNotFoundError:
        return None


def replace_file(file: str | Path, data: bytes, synced: bool = False) -> None:
    """By one rename. A file that already holds the data is left alone, and so keeps its time."""
    try:
        if os.stat(file).st_size == len(data) and read_file(file) == data:
            return
    except FileNotFoundError:
        pass
    folder, name = os.path.split(file)
    draft = f"{folder}{os.sep}.{name.lstrip('.')}.partial"
    try:
        _write(draft, data, synced)
    except FileNotFoundError:
        os.makedirs(folder)
        _write(draft, data, synced)
    patiently(os.replace, draft, file)


def _write(file: str, data: bytes, synced: bool) -> None:
    with open(file, "wb", buffering=0) as opened:
        rest = memoryview(data)
        while rest:  # a full disk first takes a part, and then raises
            rest = rest[opened.write(rest) :]
        if synced:
            os.fsync(opened.fileno())


# The checksum lies in the chunk, and every reader of Zstandard verifies it: xarray too.
CODEC = Zstd(level=1, checksum=True)
NO_TEXT = np.dtype("S1")  # for texts that are all empty, as most are: 256 times less to move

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
    if values.dtype.kind == "S":
        return np.asarray(values.astype("S1").view(np.uint8) != 0)
    return np.asarray(values == values)


def decoded(values: np.ndarray) -> np.ndarray:
    """Bytes as strings. Most messages are empty."""
    if values.dtype.kind != "S":
        return values
    strings = np.empty(values.shape, object)
    strings.fill("")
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
        return Path(self._name(index))

    def has(self, index: Index) -> bool:
        return os.path.exists(self._name(index))  # noqa: PTH110 (a Path is slow to make)

    def indices(self) -> list[Index]:
        return [index for index, _ in _tiles(self.shape, self.chunks)]

    def fits_its_files(self) -> bool:
        """Whether any chunk can be read with this shape of chunks."""
        for index in self.indices():
            lost: list[Index] = []
            self._chunk(index, lost)
            if not lost:
                return True
        return False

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
            if (part := self._chunk(index, lost)) is not None:
                for axis, positions in enumerate(inner):
                    part = part[(slice(None),) * axis + (positions,)]
                values[outer] = convert(part)
            elif nothing.dtype.kind != "S":
                values[outer] = nothing[0]
        return values.squeeze(
            tuple(i for i, k in enumerate(key) if isinstance(k, int | np.integer))
        )

    def read_block(self, cell: Index, first: int, lost: list[Index]) -> np.ndarray:
        """As `read`, for all of a cell in the chunks that begin at the replication `first`.

        Texts that are all empty have the type `NO_TEXT`.
        """
        shape = *self.shape[2:-1], min(self.chunks[-1], self.shape[-1] - first)
        found = []
        for index, part in _tiles(shape, self.chunks[2:]):
            index = (*cell, *index[:-1], first // self.chunks[-1])
            if (chunk := self._chunk(index, lost)) is not None:
                found.append((part, chunk[0, 0]))
        values = blanks(shape, NO_TEXT if self.dtype.kind == "S" and not found else self.dtype)
        for part, chunk in found:
            values[part] = chunk[tuple(map(slice, values[part].shape))]
        return values

    def write(self, values: np.ndarray, origin: Index | None = None, sparse: bool = False) -> None:
        """Replace the chunks from `origin`, a chunk's corner, on. Each by one rename.

        If `sparse`, a chunk of blanks is removed instead.
        """
        offset = [a // k for a, k in zip(origin or [0] * values.ndim, self.chunks, strict=True)]
        for index, where in _tiles(values.shape, self.chunks):
            part, file = values[where], self._name(tuple(map(add, index, offset)))
            if sparse and not filled(part).any():
                remove_file(file)
            elif _is_blank(part):
                replace_file(file, _encoded_blanks(self.chunks, self.dtype))
            else:
                replace_file(file, _encoded(padded(part, self.chunks), self.dtype))

    def _name(self, index: Index) -> str:
        return f"{self.folder}{os.sep}{'.'.join(map(str, index))}"

    def _chunk(self, index: Index, lost: list[Index] | None) -> np.ndarray | None:
        """None for one that is lost, or that was written as blanks."""
        with suppress(RuntimeError, ValueError, MemoryError):
            if (stored := read_file(self._name(index))) is not None:
                if stored == _encoded_blanks(self.chunks, self.dtype):
                    return None
                return np.frombuffer(CODEC.decode(stored), self.dtype).reshape(self.chunks)
        if lost is not None:
            lost.append(index)
        return None


def _is_blank(values: np.ndarray) -> bool:
    """To the last bit: a seal covers the sign of a NaN too."""
    if values.dtype.kind == "f":
        return bool((values.view(np.uint64) == np.float64(np.nan).view(np.uint64)).all())
    return not np.ascontiguousarray(values).view(np.uint8).any()


def _encoded(chunk: np.ndarray, dtype: np.dtype) -> bytes:
    return bytes(CODEC.encode(np.ascontiguousarray(chunk, dtype).reshape(-1).view(np.uint8)))


@lru_cache(maxsize=64)
def _encoded_blanks(shape: tuple[int, ...], dtype: np.dtype) -> bytes:
    """Most chunks of a simple study are blank: no messages, no intervals, no objective."""
    return _encoded(blanks(shape, dtype), dtype)


@lru_cache(maxsize=64)
def _tiles(
    shape: tuple[int, ...], chunks: tuple[int, ...]
) -> list[tuple[Index, tuple[slice, ...]]]:
    """Each chunk of an array of this shape, and its place there."""
    counts = (range(-(-size // k)) for size, k in zip(shape, chunks, strict=True))
    return [
        (index, tuple(slice(i * k, i * k + k) for i, k in zip(index, chunks, strict=True)))
        for index in product(*counts)
    ]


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
