import numpy as np
import pytest

from mcstudy.numerics.exponentials import cos_and_sin


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6, 1e20])
def test_cos_and_sin_match_numpy(scale):
    x, t = scale * np.random.default_rng(1).normal(size=203), np.array([0.3, 1.0, 7.0])
    angles = np.outer(t, x)
    # A fused multiply may round the angle differently, by half a unit in its last place.
    tolerance = 1e-15 * min(scale, 1) + (np.spacing(np.abs(angles).max()) if scale < 1e8 else 0)
    np.testing.assert_allclose(cos_and_sin(x, t)[3:], np.sin(angles), rtol=0, atol=tolerance)
    np.testing.assert_allclose(
        cos_and_sin(x, t)[:3], np.cos(angles), rtol=0, atol=tolerance + 1e-15
    )
