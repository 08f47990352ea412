import numpy as np
import pytest

from mcstudy.estimators._core.minimum_distance import weight_root


@pytest.mark.parametrize("gamma", [1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize(("size", "rank"), [(6, 6), (30, 30), (30, 4)])
def test_tikhonov_weights_damp_each_eigenvalue_and_keep_the_rank(size, rank, gamma):
    basis = np.linalg.qr(np.random.default_rng(1).normal(size=(size, rank)))[0]
    values = np.logspace(0, -8, rank)
    root = weight_root(basis * values @ basis.T, "tikhonov", gamma)
    expected = basis * (values / (values**2 + gamma)) @ basis.T
    assert len(root) == rank
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-8 * expected.max())
