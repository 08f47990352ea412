import numpy as np
import pytest

from mcstudy.numerics.contour.panels import Panels, evaluate_many


@pytest.mark.parametrize(
    "function", [np.sin, lambda x: np.log(np.abs(x - 0.3)), lambda x: np.abs(x) ** 0.3, np.sign]
)
def test_interpolation_is_accurate_and_cheap_even_at_a_singularity(function):
    x = np.random.default_rng(1).standard_t(3, 50_000)
    calls = []

    def counted(at):
        calls.append(at.size)
        return function(at)[:, None]

    np.testing.assert_allclose(evaluate_many(counted, x)[:, 0], function(x), rtol=0, atol=1e-9)
    assert sum(calls) < x.size / 10


def test_weights_give_the_sum_over_the_points():
    rng = np.random.default_rng(2)
    points, counts = np.sort(rng.normal(size=3000)), rng.integers(1, 4, 3000).astype(float)
    panels = Panels(points)
    values = panels.resolve(lambda at: np.log(np.abs(at))[:, None])
    expected = counts @ np.log(np.abs(points))
    assert panels.sum_weights(counts) @ values[:, 0] == pytest.approx(expected, abs=1e-7)
