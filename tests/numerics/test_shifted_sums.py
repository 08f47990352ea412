import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mcstudy.numerics.sample_sum import ShiftedSums


def cusp(u):
    """Like a log density, and different on its two sides."""
    return np.where(u > 0, -1.0, -0.6) * np.abs(u) ** 0.4 - np.abs(u) + 0.3 * u + 1


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 1500), st.floats(0, 1, exclude_max=True), st.sampled_from([2, 15]))
def test_the_sums_are_those_taken_one_by_one(n, where, digits):
    x = np.append(np.random.default_rng(n).standard_t(3, n).round(digits), [0.0, 1e-14])
    points, counts = np.unique(x, return_counts=True)
    sums, first = ShiftedSums(points, counts.astype(float)), int(where * points.size)
    direct = cusp(x - points[first : first + 64, None]).sum(axis=1)
    found = sums.weights(first, 64) @ cusp(sums.nodes)
    np.testing.assert_allclose(found, direct, rtol=0, atol=2e-7 * x.size)
