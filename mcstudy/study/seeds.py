"""Random streams that depend on names alone, never on positions or on the order of work.

This recipe is part of the store's format: changing it would change resumed studies.
"""

from __future__ import annotations

import hashlib
import json

import numpy as np


class Streams:
    """One generator for each replication of a sample or, given its name, of an estimator."""

    def __init__(self, seed: int, scenario: str, n: int, estimator: str | None = None) -> None:
        key = json.dumps([seed, scenario, n, estimator]).encode()
        self._entropy = np.frombuffer(hashlib.sha256(key).digest()[:16], "<u4").astype(np.uint32)

    def __getitem__(self, replication: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(self._entropy, spawn_key=(replication,))
        return np.random.Generator(np.random.PCG64(sequence))
