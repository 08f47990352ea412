"""What every sampler must satisfy, at 200,000 draws."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from mcstudy.laws import CTS, GTS, NTS, TSS, BilateralGamma, Stable, TARInnovation
from tests.laws.cases import LAWS, label, make

SIZE = 200_000
U_ERROR = 1e-10  # of the sampler "inversion", as the manual promises
NAMES = {
    "rejection",
    "double_rejection",
    "baeumer_meerschaert",
    "subordination",
    "ridout",
    "inversion",
}
HARD = [
    make(TSS, 0.7, 2000, 5),
    make(TSS, 0.999, 0.01, 1),
    make(TSS, 1e-6, 0.5, 1),
    make(TSS, 0.3, 0.01, 0.01),
    make(TSS, 0, 0.2, 3),
    make(CTS, 1.9, 0.05, 0.02, 1, 1, 0),
    make(CTS, 1.02, 0.01, 0.02, 30, 50, 30),
    make(NTS, 0, 1, 0.4, 2, 0),
    make(TARInnovation, 0.9, 0.5, 0.2821, 1),
]


def misfit(x, law):
    """The least p-value of tests on the centre, both tails, serial order, mean and variance."""
    u = law.cdf(x)
    edges = np.concatenate([[0], expit(np.linspace(-8.5, 8.5, 35)), [1]])
    pvalues = [
        stats.kstest(np.sort(u), "uniform").pvalue,  # its own stable sort is far slower
        stats.chisquare(np.histogram(u, edges)[0], np.diff(edges) * x.size).pvalue,
        stats.pearsonr(u[1:], u[:-1]).pvalue,
    ]
    if np.isfinite(law.var()) and law.cumulant(4) < 1e3 * law.var() ** 2:
        spreads = np.sqrt([law.var(), law.cumulant(4) + 2 * law.var() ** 2]) / np.sqrt(x.size)
        gaps = [x.mean() - law.mean(), x.var() - law.var()]
        pvalues += list(2 * stats.norm.sf(np.abs(gaps) / spreads))
    return min(pvalues)


@pytest.mark.parametrize("law", LAWS + HARD, ids=label)
def test_every_sampler_draws_the_law_or_names_those_that_do(law):
    working, refusals = set(), []
    for name in sorted(NAMES):
        try:
            law.rvs(0, method=name)
        except ValueError as refusal:
            refusals.append(str(refusal))
            continue
        working.add(name)
        if name == "rejection" and law in HARD and law.params.get("delta") != 0.01:
            continue  # thousands of proposals a variate
        assert misfit(law.rvs(SIZE, rng=7, method=name), law) > 1e-5, name
        assert (law.rvs(9, 1, name) == law.rvs(9, np.random.default_rng(1), name)).all()
    assert "inversion" in working
    assert misfit(law.rvs(SIZE, rng=8), law) > 1e-5
    for refusal in refusals:
        assert set(refusal.split("These do: ")[1].split(", ")) == {"auto", *working}


def test_wrong_samplers_are_caught():
    law = make(CTS, 1.5, 1, 1, 1, 1, 0)
    published = law.rvs(SIZE, rng=1, method="baeumer_meerschaert", c=1)
    assert published.var() == pytest.approx(3.32, abs=0.05)
    good = law.rvs(SIZE, rng=1)
    for wrong in (
        published,
        1.015 * good,
        np.clip(good, *law.ppf([5e-4, 1 - 1e-4])),
        np.sort(good),
    ):
        assert misfit(wrong, law) < 1e-5


def test_baeumer_meerschaert_is_unbiased_where_a_fixed_cut_is_not():
    skewed = make(CTS, 1.5, 3, 1, 1, 1, 0)
    x = skewed.rvs(50_000, rng=2, method="baeumer_meerschaert")
    assert abs(x.mean()) < 4 * skewed.std() / np.sqrt(x.size)
    assert skewed.rvs(50_000, 2, "baeumer_meerschaert", c=1).mean() == pytest.approx(4.9, abs=0.1)
    x = make(CTS, 1.9, 1, 1, 1, 1, 0).rvs(50_000, rng=3, method="baeumer_meerschaert")
    assert x.var() == pytest.approx(19.03, abs=4 * 19.03 * np.sqrt(2 / x.size))


class GivenUniforms(np.random.Generator):
    def __init__(self, uniforms):
        super().__init__(np.random.PCG64(0))
        self.uniforms = uniforms

    def random(self, size):
        return self.uniforms.copy()


@pytest.mark.parametrize(
    "law",
    [*LAWS, *HARD, make(BilateralGamma, 0.3, 0.3, 1, 1, 0), make(Stable, 0.2, 0.1, 1, 0)],
    ids=label,
)
def test_inversion_keeps_its_u_error(law):
    u = np.concatenate([np.random.default_rng(4).random(5000), expit(np.linspace(-30, 30, 301))])
    x = law.rvs(u.size, rng=GivenUniforms(u), method="inversion")
    assert np.abs(law.cdf(x) - u).max() < U_ERROR


def test_inversion_finds_mass_that_floats_put_on_one_point():
    law = make(BilateralGamma, 0.023, 0.02, 0.35, 678, 0)
    x, u = law.rvs(2000, rng=1, method="inversion"), np.random.default_rng(1).random(2000)
    assert (law.cdf(x - 1e-14) - U_ERROR < u).all()
    assert (law.cdf(x + 1e-14) + U_ERROR > u).all()


@pytest.mark.parametrize(
    ("law", "name"),
    [
        (make(TSS, 0.5, 1e6, 1), "rejection"),
        (make(CTS, 1.5, 1e6, 1, 1, 1, 0), "baeumer_meerschaert"),
        (make(GTS, 1, 1.5, 1, 1, 1, 1, 0), "baeumer_meerschaert"),
        (make(CTS, 1, 1, 1, 1, 1, 0), "double_rejection"),
        (make(TSS, 0.5, 1, 1), "magic"),
    ],
)
def test_costly_or_impossible_methods_are_refused(law, name):
    with pytest.raises(ValueError, match="These do: auto, inversion"):
        law.rvs(1, method=name)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"c": 50}, "proposals"), ({"c": -1}, "c must"), ({"pieces": 1.5}, "pieces"),
     ({"tolerance": 2}, "tolerance"), ({"cut": 1}, "no option 'cut'")],
)  # fmt: skip
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        make(CTS, 1.5, 1, 1, 1, 1, 0).rvs(1, method="baeumer_meerschaert", **options)
