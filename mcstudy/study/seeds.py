"""Random streams that depend on names alone, never on positions or on the order of work.

This recipe is part of the store's format: changing it would change resumed studies.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence

_FEW = 6  # replications, for which NumPy's own hash is as quick


def _powers(first: int, factor: int, steps: range) -> np.ndarray:
    return np.array([first * factor**k % 2**32 for k in steps], np.uint32)


# The constants of SeedSequence, which NumPy promises never to change. Its hash takes a new one for
# each word that it reads, and four words of entropy have used up 16 when the spawn key comes.
_MIXING = _powers(0x43B0D7E5, 0x931E8875, range(16, 21))
_GENERATING = _powers(0x8B51F9DD, 0x58F38DED, range(9))
_LEFT, _RIGHT = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


class Streams:
    """One generator for each replication of a sample or, given its name, of an estimator."""

    def __init__(self, seed: int, scenario: str, n: int, estimator: Any = None) -> None:
        """A shared step's name comes in a list, so that no estimator has its numbers."""
        key = json.dumps([seed, scenario, n, estimator]).encode()
        self._entropy = np.frombuffer(hashlib.sha256(key).digest()[:16], "<u4").astype(np.uint32)

    def __getitem__(self, replication: int) -> Generator:
        return Generator(PCG64(SeedSequence(self._entropy, spawn_key=(replication,))))

    def between(self, start: int, stop: int) -> Callable[[int], Generator]:
        """A quicker `self[replication]` for these replications, whose seeds are hashed at once."""
        if stop - start <= _FEW or stop > 2**32:
            return self.__getitem__
        entropy = self._entropy
        keys = np.arange(start, stop, dtype=np.uint32)[:, None]
        pools = _folded(_LEFT * SeedSequence(entropy).pool - _RIGHT * _hashed(keys, _MIXING))
        words = _hashed(np.hstack([pools, pools]), _GENERATING)
        states = words.astype("<u4", copy=False).view("<u8").astype(np.uint64, copy=False)

        def generator(replication: int) -> Generator:
            sequence = _ReadySequence.__new__(_ReadySequence)
            sequence.origin, sequence.ready = (entropy, replication), states[replication - start]
            return Generator(PCG64(sequence))

        return generator


def _hashed(words: np.ndarray, constants: np.ndarray) -> np.ndarray:
    return _folded((words ^ constants[:-1]) * constants[1:])


def _folded(words: np.ndarray) -> np.ndarray:
    return np.asarray(words ^ (words >> 16))


class _ReadySequence(SeedSequence):
    """Hands PCG64 a state that is `ready`. For any later use it builds the real sequence."""

    origin: tuple[np.ndarray, int]
    ready: np.ndarray | None = None

    def __init__(self, *arguments: Any, **options: Any) -> None:  # for type(sequence)(...)
        self.whole = SeedSequence(*arguments, **options)

    @cached_property
    def whole(self) -> SeedSequence:
        return SeedSequence(self.origin[0], spawn_key=self.origin[1:])

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        state, self.ready = self.ready, None
        return self.whole.generate_state(n_words, dtype) if state is None else state

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.whole.__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(self.whole)


for _name in dir(SeedSequence):
    if not _name.startswith("_") and _name not in vars(_ReadySequence):
        setattr(_ReadySequence, _name, property(attrgetter(f"whole.{_name}")))
