"""What every law must satisfy."""

import copy
import dataclasses
import pickle
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from mcstudy import laws
from mcstudy.laws import FAMILIES, GH, SkewT, Stable, StudentT
from mcstudy.laws.density import DensityLaw
from tests.laws.cases import LAWS, label

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


@pytest.fixture(params=LAWS, ids=label)
def law(request):
    return request.param


@cache
def quadrature(law, upper=None):
    """Nodes, and weights times the density, between quantiles out to 1e-20."""
    tail = expit(-np.arange(0.25, 47, 0.5))
    edges = np.concatenate([law.ppf(tail[::-1]), law.isf(tail)])
    if isinstance(law, SkewT):  # two halves, joined at the mode
        edges = np.sort(np.append(edges, law.ppf((1 - law.lam) / 2)))
    edges = edges if upper is None else np.append(edges[edges < upper], upper)
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (1 + NODES)).ravel()
    return x, (half * WEIGHTS).ravel() * law.pdf(x)


def test_every_family_is_covered():
    assert {type(law) for law in LAWS} == set(FAMILIES.values())


def test_mass_is_one_and_cdf_is_its_integral(law):
    assert quadrature(law)[1].sum() == pytest.approx(1, abs=1e-9)
    for p in (1e-6, 0.3, 0.9):
        assert quadrature(law, law.ppf(p))[1].sum() == pytest.approx(p, rel=1e-8)


def test_moments_match_the_cumulants(law):
    x, mass = quadrature(law)
    if isinstance(law, Stable):
        assert law.var() == law.moment(2) == np.inf
        assert np.isnan(law.mean()) if law.alpha <= 1 else law.mean() == pytest.approx(mass @ x)
        return
    for order in range(5):
        assert law.moment(order) == pytest.approx(mass @ x**order, rel=1e-8, abs=1e-9)
    assert law.std() ** 2 == pytest.approx(mass @ (x - law.mean()) ** 2, rel=1e-8)


def test_cf_matches_the_sample(law):
    t = np.array([-0.7, 0.2, 1.5])
    waves = np.exp(1j * np.outer(law.rvs(100_000, rng=1), t))
    assert (np.abs(waves.mean(0) - law.cf(t)) < 4 * waves.std(0) / np.sqrt(100_000)).all()


def test_expected_shortfall_is_the_tail_mean(law):
    for p in (0.025, 0.8):
        x, mass = quadrature(law, law.ppf(p))
        heavy = isinstance(law, Stable) and law.alpha <= 1
        expected = -np.inf if heavy else pytest.approx(mass @ x / p, rel=1e-5)
        assert law.expected_shortfall(p) == expected


def test_quantiles_invert_the_tails(law):
    for size in (9, 2000):  # solved one by one, and interpolated
        p = np.geomspace(1e-15, 0.5, size)
        np.testing.assert_allclose(law.cdf(law.ppf(p)), p, rtol=1e-7)
        np.testing.assert_allclose(law.sf(law.isf(p)), p, rtol=1e-7)
        x = np.linspace(law.ppf(0.001), law.ppf(0.999), size)
        spread = law.ppf(0.9) - law.ppf(0.1)
        np.testing.assert_allclose(law.ppf(law.cdf(x)), x, rtol=1e-9, atol=2e-9 * spread)


def test_many_points_agree_with_single_ones(law):
    x = law.rvs(20_000, rng=2)
    for function in (law.logpdf, law.cdf, law.score):
        singles = [function(value) for value in x[:20]]
        np.testing.assert_allclose(function(x)[:20], singles, rtol=1e-7, atol=1e-8)


def test_score_matches_differences(law):
    x = law.ppf([0.001, 0.2, 0.55, 0.9, 0.9999])
    for column, (name, value) in enumerate(law.params.items()):
        up, down = (dataclasses.replace(law, **{name: value + h}) for h in (1e-5, -1e-5))
        slope = (up.logpdf(x) - down.logpdf(x)) / 2e-5
        np.testing.assert_allclose(law.score(x)[:, column], slope, rtol=2e-6, atol=2e-7)


def test_information_matches_simulation(law):
    scores = law.score(law.rvs(200_000, rng=3))
    assert (np.abs(scores.mean(0)) < 4.5 * scores.std(0) / np.sqrt(200_000)).all()
    means, squares = scores.T @ scores / 200_000, (scores**2).T @ scores**2 / 200_000  # of products
    error = np.sqrt((squares - means**2) / 200_000)
    assert (np.abs(means - law.fisher_information()) < 4.5 * error).all()


def test_arguments_behave_as_in_scipy(law):
    model = stats.norm() if law.support()[0] == -np.inf else stats.gamma(3, loc=law.support()[0])
    odd_x = [np.nan, np.inf, -np.inf, law.support()[0] - 1, law.support()[0]]
    for name, odd in [
        *((name, odd_x) for name in ("pdf", "logpdf", "cdf", "sf")),
        *((name, [np.nan, -0.1, 0, 1, 1.1, np.inf]) for name in ("ppf", "isf")),
    ]:
        function = getattr(law, name)
        with np.errstate(all="ignore"):
            expected = getattr(model, name)(odd)
        if name in ("pdf", "logpdf"):  # SciPy's gamma gives NaN at infinity
            expected[1] = 0 if name == "pdf" else -np.inf
        np.testing.assert_array_equal(function(odd), expected)
        assert isinstance(function(0.4), np.float64)
        assert function(0.4) == pytest.approx(function([0.4, np.nan])[0], rel=1e-12)
        assert function([]).shape == (0,)
        assert function(np.full((2, 1, 3), 0.4)).shape == (2, 1, 3)
    assert law.score(np.full((2, 3), 0.4)).shape == (2, 3, len(law.params))
    assert (law.cf(0), law.cf(np.inf), law.cf([]).shape) == (1, 0, (0,))
    assert law.rvs((2, 3), rng=1).shape == (2, 3)
    assert isinstance(law.rvs(rng=1), np.float64)


def test_is_an_immutable_validated_value(law):
    law.pdf(0.4)
    assert pickle.loads(pickle.dumps(law)) == copy.deepcopy(law) == type(law)(**law.params)
    for name in law.params:
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(law, name, 0.5)
        for bad in (np.nan, np.inf, "1", None):
            with pytest.raises(ValueError, match=name):
                dataclasses.replace(law, **{name: bad})


# Under sums: those that do not say what they are at another time.
NOT_CLOSED = tuple({type(law) for law in LAWS if type(law)._at_time is DensityLaw._at_time})
closed_under_sums = pytest.mark.parametrize(
    "law", [law for law in LAWS if not isinstance(law, NOT_CLOSED)], ids=label
)


def test_which_families_are_closed_under_sums():
    assert {StudentT, SkewT, GH} <= set(NOT_CLOSED)
    assert not {laws.NIG, laws.Normal, laws.MTS, laws.KR, laws.RDTS} & set(NOT_CLOSED)


@pytest.mark.parametrize("law", [law for law in LAWS if isinstance(law, NOT_CLOSED)], ids=label)
def test_a_family_without_other_times_says_so(law):
    with pytest.raises(ValueError, match="no law at time 2"):
        law.at_time(2)


@closed_under_sums
def test_time_multiplies_the_exponent(law):
    t = np.array([-0.05, 0.02, 0.1])
    np.testing.assert_allclose(law.at_time(2.5).cf(t), law.cf(t) ** 2.5, rtol=1e-10)


@closed_under_sums
def test_paths_have_the_laws_of_their_times(law):
    paths = law.paths([0, 0.5, 1, 2.5], size=5000, rng=4)
    assert (paths[:, 0] == 0).all()
    assert stats.kstest(paths[:, 2], law.cdf).pvalue > 1e-4
    assert stats.kstest(paths[:, 3] - paths[:, 1], law.at_time(2).cdf).pvalue > 1e-4
