"""Many points, or many laws, at once give what each gives alone."""

import numpy as np
import pytest

from mcstudy.laws import KR, MTS, RDTS

CUSPED = RDTS(alpha=0.001, delta=1.1, lam_plus=1.8, lam_minus=1.1, mu=0)
LAWS = [
    CUSPED,
    MTS(alpha=0.5, delta=0.3, lam_plus=1, lam_minus=2, mu=0.1),
    KR(alpha=1.6, k_plus=0.3, k_minus=1, r_plus=1, r_minus=0.7, p_plus=-1, p_minus=1.4, mu=-1),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
def test_interpolated_arrays_match_direct_inversion(law):
    x = np.append([-20.0, 20.0, 0.0, 0.0], np.random.default_rng(0).normal(0, 2, 5000))
    few = x[:300]
    np.testing.assert_allclose(law.logpdf(x)[:300], law.logpdf(few), rtol=1e-11, atol=1e-9)
    np.testing.assert_allclose(law.score(x)[:300], law.score(few), rtol=1e-6, atol=1e-6)


def test_rows_whose_cusps_straddle_a_point_are_each_resolved():
    x = RDTS._drift(**CUSPED.params) + np.array([-1, -1e-5, 1e-5, 2])
    rows = np.tile(list(CUSPED.params.values()), (5, 1))
    rows[:, -1] += [0, -3e-4, -1e-4, 1e-4, 3e-4]
    alone = [RDTS(**dict(zip(RDTS.domains, row, strict=True))).logpdf(x) for row in rows]
    np.testing.assert_allclose(RDTS._log_densities(x, rows), alone, rtol=0, atol=1e-9)
