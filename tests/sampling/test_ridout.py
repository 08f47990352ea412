import cmath
import math

import numpy as np
import pytest
from scipy import stats

from mcstudy.laws import CTS, NTS, TSS, CentredTSS, Stable, TARInnovation
from mcstudy.processes import TAR1
from mcstudy.processes.autoregression import PositiveStable
from mcstudy.sampling import rvs_from_laplace

SIDES = {"delta_plus": 1, "delta_minus": 2, "lam_plus": 1, "lam_minus": 3, "mu": 5}


def u_error(cdf, x, seed):
    """The sampler inverts the generator's uniforms, and keeps their order."""
    return np.abs(cdf(x) - np.random.default_rng(seed).random(np.shape(x))).max()


@pytest.mark.parametrize(
    "law",
    [
        *(
            TARInnovation(rho=rho, alpha=alpha, delta=alpha / math.gamma(1 - alpha), lam=lam)
            for rho, lam, alpha in [(0.9, 1, 0.5), (0.8, 2, 0.7), (0.75, 1.5, 0.9)]
        ),
        TSS(alpha=0.5, delta=1, lam=1),
        TSS(alpha=0.5, delta=1e3, lam=1),
        TSS(alpha=0, delta=0.1, lam=1e5),
        CentredTSS(alpha=0.6, delta=1, lam=2),
        Stable(alpha=0.6, beta=1, sigma=2, mu=3),
    ],
    ids=str,
)
@pytest.mark.parametrize("size", [1, 7, 20_000])
def test_a_law_is_inverted_to_the_stated_error(law, size):
    assert u_error(law.cdf, law.rvs(size, rng=size, method="ridout"), size) < 1e-8


def test_a_law_with_an_upper_end_is_mirrored():
    law = Stable(alpha=0.6, beta=-1, sigma=2, mu=3)
    assert u_error(law.sf, law.rvs(1000, rng=1, method="ridout"), 1) < 1e-8


def test_a_two_sided_law_is_the_difference_of_its_sides():
    law = CTS(alpha=0.7, **SIDES)
    assert stats.kstest(law.rvs(50_000, rng=1, method="ridout"), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("method", "error"), [("ridout", 1e-8), ("inversion", 1e-10)])
def test_the_positive_stable_law_of_index_one_half_is_levys(method, error):
    x = PositiveStable(0.5, 3.0).rvs(20_000, 1, method)
    assert u_error(stats.levy(scale=2 * math.pi * 9).cdf, x, 1) < error


def test_the_two_inversions_of_a_positive_stable_law_agree_near_zero():
    law = PositiveStable(0.1, 0.1)
    table, search = (law.rvs(5000, 1, method) for method in ("inversion", "ridout"))
    assert table.min() < 1e-8
    np.testing.assert_allclose(table, search, rtol=1e-3)


def test_a_path_has_the_marginal_law():
    process = TAR1(rho=0.8, alpha=0.7, delta=0.25, lam=2)
    ends = process.rvs((5000, 20), rng=1, method="ridout")[:, -1]
    assert stats.kstest(ends, process.marginal.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("law", "reason"),
    [
        (CTS(alpha=1, **SIDES), "alpha < 1"),
        (NTS(alpha=0.5, beta=0, delta=1, lam=1, mu=0), "support"),
        (CentredTSS(alpha=1.5, delta=1, lam=1), "support"),
        (TSS(alpha=0.5, delta=1e9, lam=1), "too concentrated"),
        (TSS(alpha=0, delta=0.01, lam=1), "mass at 0"),
    ],
    ids=str,
)
def test_a_law_out_of_reach_is_refused_at_set_up(law, reason):
    with pytest.raises(ValueError, match=f"{reason}.*These do: auto, inversion"):
        law.rvs(0, method="ridout")


def two_modes(x):
    return 0.99 * stats.expon.cdf(x) + 0.01 * stats.gamma.cdf(x, 2000, scale=0.01)


@pytest.mark.parametrize(
    ("transform", "cdf"),
    [
        (lambda s: 1 / (1 + s), stats.expon.cdf),
        (lambda s: (1 + 1e-9 * s) ** -2.5, stats.gamma(2.5, scale=1e-9).cdf),
        (lambda s: np.exp(-5000 * np.log(1 + s)), stats.gamma(5000).cdf),
        (lambda s: cmath.exp(-cmath.sqrt(2 * s)), stats.levy.cdf),
        (lambda s: 1 / (1 + s) if s else 1, stats.expon.cdf),
        (lambda s: 0.99 / (1 + s) + 0.01 * np.exp(-2000 * np.log(1 + s / 100)), two_modes),
        (
            lambda s: cmath.sqrt(2 * s) / cmath.sinh(cmath.sqrt(2 * s)),
            lambda x: stats.kstwobign.cdf(np.sqrt(x) * math.pi / 2),
        ),
    ],
)
def test_a_users_transform_is_inverted(transform, cdf):
    assert u_error(cdf, rvs_from_laplace(transform, (50, 100), rng=2), 2) < 1e-8


def test_sizes_are_those_of_numpy():
    for size, shape in [(None, ()), (0, (0,)), ((2, 0), (2, 0)), (3, (3,))]:
        assert np.shape(rvs_from_laplace(lambda s: 1 / (1 + s), size, rng=1)) == shape
    with pytest.raises(ValueError, match="size must be"):
        rvs_from_laplace(lambda s: 1 / (1 + s), -1)


@pytest.mark.parametrize(
    ("transform", "message"),
    [
        (3, "must be a function"),
        (lambda s: math.exp(-math.sqrt(s)), "cmath"),
        (lambda s: 0.5 / (1 + s), "tend to 1"),
        (lambda s: 2 / (1 + s), "not the Laplace transform"),
        (lambda s: s * np.nan, "not the Laplace transform"),
        (lambda s: np.exp(s * s / 2), "not the Laplace transform"),  # a normal variable
        (lambda s: 1 / (1 - 1j * s), "not the Laplace transform"),  # a characteristic function
        (lambda s: 1 / (1 + s + s * s), "not the Laplace transform"),  # a density that oscillates
        (lambda s: np.exp(-s), "no smooth density"),
        (lambda s: -np.expm1(-s) / s, "no smooth density"),
        (lambda s: 0.3 + 0.7 / (1 + s), "mass at 0"),
        (lambda s: 1, "mass at 0"),
    ],
)
def test_what_cannot_be_sampled_is_explained(transform, message):
    with pytest.raises(ValueError, match=message):
        rvs_from_laplace(transform, 10, rng=1)
