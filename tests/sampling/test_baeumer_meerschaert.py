"""The blocks of vector arithmetic against the algorithm as it is published."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcstudy.laws import CentredTSS
from mcstudy.sampling.baeumer_meerschaert import to_stable


def stable(alpha, uniform, exponential):
    u = math.pi * (1 - uniform)
    ratio = exponential / math.sin((alpha - 1) * u)
    return -math.sin(alpha * u) * ratio * (math.sin(u) * ratio) ** (-1 / alpha)


@given(st.floats(1 + 1e-7, 2 - 1e-12), st.floats(0, 1, exclude_max=True), st.floats(1e-18, 50))
def test_a_proposal_is_right_to_rounding(alpha, uniform, exponential):
    values = np.full(37, uniform)  # for the vector loop and for its remainder
    to_stable(alpha, values, np.full(37, exponential), 37)
    assert values == pytest.approx(stable(alpha, uniform, exponential), rel=1e-13, abs=0)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937])
@pytest.mark.parametrize(("size", "pieces"), [(0, 1), (1, 1), (700, 1), (50, 7), (2, 300)])
def test_blocks_use_the_random_numbers_of_one_proposal_at_a_time(size, pieces, bits):
    side, c = CentredTSS(alpha=1.4, delta=0.3, lam=2), 0.6
    ours, plain = np.random.Generator(bits(size)), np.random.Generator(bits(size))
    intensity, kept = side.delta * math.gamma(-side.alpha) * side.lam**side.alpha / pieces, []
    while len(kept) < size * pieces:
        v = stable(side.alpha, plain.random(), plain.standard_exponential())
        v *= intensity ** (1 / side.alpha)
        if v + side.lam * c < plain.standard_exponential():
            kept.append((v + side.alpha * intensity) / side.lam)
    found = side.rvs(size, ours, "baeumer_meerschaert", c=c, pieces=pieces)
    assert found == pytest.approx(np.reshape(kept, (size, pieces)).sum(axis=1), abs=1e-12)
    assert ours.random() == plain.random()
