"""What a sampler is, and how an algorithm declines to give one."""

import math
from collections.abc import Callable

import numpy as np

from mcstudy.numerics.jit import Floats

Sampler = Callable[[int, np.random.Generator], Floats]  # (size, rng) -> that many variates
_MAX_PROPOSALS = 10_000  # a variate: beyond this a study would seem to hang


class NotApplicable(ValueError):
    """A sampler cannot serve these parameters; the message says why."""


def require_affordable(log_proposals: float) -> None:
    if not log_proposals <= math.log(_MAX_PROPOSALS):
        raise NotApplicable(f"it would need more than {_MAX_PROPOSALS:,} proposals a variate")
