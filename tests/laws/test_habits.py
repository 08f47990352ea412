"""SciPy's methods, pandas' labels, and the tools that take a SciPy law."""

import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from mcstudy.laws import CTS, TSS, CentredTSS, Law, Normal, Stable, StudentT, VarianceGamma
from mcstudy.processes import TAR1
from tests.laws.cases import LAWS, label, make

GAMMA = make(TSS, 0, 2, 3)
STANDARD = make(Normal, 0, 1)
CAUCHY = make(Stable, 1, 0, 1, 0)
SKEWED = make(CTS, 0.7, 1, 2, 1.5, 3, 0.1)
SHIFTED = 1 - 2 * make(TSS, 0.5, 1, 1)
each_law = pytest.mark.parametrize("law", [*LAWS, SHIFTED], ids=label)
each_twin = pytest.mark.parametrize(
    ("law", "twin"),
    [
        (GAMMA, stats.gamma(2, scale=1 / 3)),
        (make(TSS, 0, 0.1, 1), stats.gamma(0.1)),
        (make(CentredTSS, 0, 0.3, 1), stats.gamma(0.3, loc=-0.3)),
        (make(Normal, 1e3, 1e-3), stats.norm(1e3, 1e-3)),
        (make(Normal, 0, 1e30), stats.norm(0, 1e30)),
        (make(VarianceGamma, 1, 2, 2, 1), stats.laplace(1, 0.5)),
        (make(StudentT, 5, 1, 2), stats.t(5, 1, 2)),
        (2 * GAMMA + 5, stats.gamma(2, 5, 2 / 3)),
    ],
)


def test_log_tails_where_the_tails_underflow():
    x = np.array([1.0, 40, 1e3, 1e8])
    assert STANDARD.logsf(x) == pytest.approx(special.log_ndtr(-x), rel=1e-11)
    assert STANDARD.logcdf(-x) == pytest.approx(special.log_ndtr(-x), rel=1e-11)
    assert STANDARD.logcdf(10) == pytest.approx(special.log_ndtr(10), rel=1e-10, abs=0)
    assert GAMMA.logsf(x) == pytest.approx(np.log1p(3 * x) - 3 * x, rel=1e-11)
    assert GAMMA.logcdf(1e-200) == pytest.approx(2 * math.log(3e-200) - math.log(2), rel=1e-11)
    assert GAMMA.logcdf([-1, np.inf]).tolist() == [-np.inf, 0]


@pytest.mark.parametrize("law", [law for law in LAWS if law._has_exponent], ids=label)
def test_the_farthest_points_give_the_limit(law):
    for far in (1e40, 1e160, 1e200, 1e308):
        assert law.cdf([-far, far]) == pytest.approx([0, 1], abs=1e-20)
        assert law.pdf([-far, far]) == pytest.approx([0, 0], abs=1e-20)


def test_a_far_point_has_its_rate_and_leaves_the_others_alone():
    x = np.linspace(-3, 3, 200)
    values = SKEWED.logpdf([*x, -1e200, 1e200])
    assert values[-2:] == pytest.approx([-3e200, -1.5e200], rel=1e-14)
    assert values[:-2] == pytest.approx(SKEWED.logpdf(x), rel=1e-10)
    assert SKEWED.logsf(1e200) == pytest.approx(-1.5e200, rel=1e-14)
    assert STANDARD.logpdf(1e160) == -np.inf


@each_twin
def test_summaries_are_scipys(law, twin):
    assert law.median() == pytest.approx(twin.median(), rel=1e-9, abs=1e-12 * twin.std())
    assert law.interval(0.9) == pytest.approx(twin.interval(0.9), rel=1e-9)
    assert law.stats() == pytest.approx(twin.stats(), rel=1e-10)
    assert law.stats("ksm") == pytest.approx(twin.stats("ksm"), rel=1e-10)
    assert law.stats(moments="v") == pytest.approx(twin.var(), rel=1e-10)
    assert law.entropy() == pytest.approx(twin.entropy(), abs=1e-8)
    mean = twin.mean()
    assert law.expect(lambda x: (x - mean) ** 2) == pytest.approx(twin.var(), rel=1e-8)


def test_entropy_through_a_pole():
    def share(y):
        """In y = log|x|, from the variance gamma density at delta = 0.1."""
        log_f = math.log(special.kv(0.4, math.exp(y)) / math.gamma(0.1) / math.pi**0.5)
        log_f -= 0.4 * (y - math.log(2))
        return -2 * math.exp(log_f + y) * log_f

    entropy = integrate.quad(share, -200, 5, points=[-50, -10, 0], epsabs=1e-11)[0]
    assert make(VarianceGamma, 0.1, 1, 1, 7).entropy() == pytest.approx(entropy, abs=1e-7)


def test_expect_on_seeded_ranges():
    for lb, ub in np.sort(np.random.default_rng(16).normal(0, 4, (15, 2))):
        mean = STANDARD.expect(lb=lb, ub=ub, conditional=True)
        assert mean == pytest.approx(stats.truncnorm(lb, ub).mean(), rel=1e-9)


@pytest.mark.parametrize(
    ("law", "arguments", "value"),
    [
        (STANDARD, {"func": math.exp}, math.exp(0.5)),
        (STANDARD, {"func": lambda x: max(x - 1, 0)}, stats.norm.pdf(1) - stats.norm.sf(1)),
        (STANDARD, {"func": lambda x: x > 9}, stats.norm.sf(9)),
        (STANDARD, {"func": lambda x: 1, "lb": 1, "ub": -1}, 2 * stats.norm.sf(1) - 1),
        (STANDARD, {"func": lambda x: np.log(np.abs(x))}, -(np.euler_gamma + math.log(2)) / 2),
        (STANDARD, {"func": math.log, "lb": 0}, -(np.euler_gamma + math.log(2)) / 4),
        (
            STANDARD,
            {"lb": 50, "conditional": True},
            (2 / math.pi) ** 0.5 / special.erfcx(50 / 2**0.5),
        ),
        (GAMMA, {"func": lambda x: x**-1.9}, 3**1.9 * math.gamma(0.1)),
        (GAMMA, {"func": lambda x: np.exp(2.5 * x)}, 36),
        (GAMMA, {"ub": -1}, 0),
        (make(TSS, 0, 0.01, 1), {"func": np.cos}, ((1 - 1j) ** -0.01).real),
        (CAUCHY, {"func": lambda x: np.abs(x) ** 0.99}, 1 / math.cos(0.99 * math.pi / 2)),
        (CAUCHY, {"lb": 0, "ub": 1e9}, math.log(1e9) / math.pi),
        (make(StudentT, 2.05, 0, 1), {"func": np.square}, 41),
        (make(Stable, 1.1, 0.5, 1, 0), {}, -0.5 * math.tan(0.55 * math.pi)),
    ],
)
def test_expect_meets_closed_forms(law, arguments, value):
    assert law.expect(**arguments) == pytest.approx(value, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("law", "func"),
    [
        (CAUCHY, None),
        (CAUCHY, lambda x: np.exp(1e-6 * x)),
        (make(StudentT, 2, 0, 1), np.square),
        (GAMMA, lambda x: x**-2),
        (GAMMA, lambda x: math.exp(3 * x)),
        (GAMMA + 1, lambda x: (x - 1) ** -2),
        (STANDARD, lambda x: 1 / x),
        (STANDARD, lambda x: 1 / np.abs(x - 0.3)),
        (STANDARD, np.log),
    ],
)
def test_a_divergent_integral_is_no_number(law, func):
    with pytest.raises(ValueError, match="no expectation"):
        law.expect(func)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GAMMA.interval(95), "confidence"),
        (lambda: GAMMA.stats("mx"), "mvsk"),
        (lambda: GAMMA.expect(3), "func"),
        (lambda: GAMMA.expect(lambda x: 1j * x), "real"),
        (lambda: GAMMA.expect(lb=math.nan), "lb"),
        (lambda: GAMMA.expect(ub=-1, conditional=True), "no probability"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "draw",
    [
        lambda **seed: GAMMA.rvs(4, **seed),
        lambda **seed: SHIFTED.paths([1, 2], 2, **seed),
        lambda **seed: make(TAR1, 0.5, 0.5, 1, 1).rvs(4, **seed),
    ],
)
def test_random_state_is_rng(draw):
    assert np.array_equal(draw(random_state=3), draw(rng=3))
    assert np.array_equal(draw(random_state=np.random.default_rng(3)), draw(rng=3))
    state = np.random.RandomState(3)
    first, second = draw(random_state=state), draw(random_state=state)
    assert np.array_equal(first, draw(rng=np.random.RandomState(3)))
    assert not np.array_equal(first, second)
    with pytest.raises(TypeError, match="not both"):
        draw(rng=0, random_state=0)


@pytest.mark.parametrize("law", [SKEWED, make(StudentT, 4, 0, 1), SHIFTED], ids=label)
def test_pandas_keeps_its_labels(law):
    x = pd.Series([0.2, np.nan, 0.7], index=["b", "a", "b"], name="r")
    frame = pd.concat([x, x / 2], axis=1, keys=["r", "s"])
    names = "pdf logpdf cdf logcdf sf logsf ppf isf cf expected_shortfall"
    for name in names.split():
        function = getattr(law, name)
        expected = pd.Series(function(x.to_numpy()), x.index, name="r")
        pd.testing.assert_series_equal(function(x), expected)
        pd.testing.assert_series_equal(function(x.astype("Float64")), expected)
        pd.testing.assert_series_equal(function(frame)["r"], expected)
    scores = pd.DataFrame(law.score(x.to_numpy()), x.index, list(law.params))
    pd.testing.assert_frame_equal(law.score(x), scores)
    pd.testing.assert_frame_equal(law.score(frame)["r"], scores)
    assert law.logpdf(x=x).name == law.interval(x)[0].name == "r"


@pytest.mark.parametrize(
    ("names", "unwanted"),
    [
        ("CTS", "scipy.special scipy.linalg scipy.optimize mcstudy.laws.gh mcstudy.laws.kr"),
        ("*", "pandas scipy.stats scipy.optimize scipy.integrate mcstudy.estimators"),
    ],
)
def test_importing_a_law_leaves_out_what_is_slow_to_import(names, unwanted):
    code = f"from mcstudy.laws import {names}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mcstudy.laws.cts" in loaded
    assert not set(unwanted.split()) & set(loaded)


def test_every_method_has_a_docstring():
    public = [getattr(Law, name) for name in dir(Law) if not name.startswith("_")]
    assert [method for method in public if callable(method) and not method.__doc__] == []


@each_law
def test_kstest_and_probplot_take_a_law(law):
    sample = law.rvs(300, random_state=16)
    assert stats.kstest(sample, law.cdf).pvalue > 1e-3
    assert stats.kstest(sample + np.ptp(law.interval(0.5)), law.cdf).pvalue < 1e-6
    quantiles, _ = stats.probplot(sample, dist=law, fit=False)
    assert law.cdf(quantiles) == pytest.approx(stats.probplot(sample, dist="uniform")[0][0])


@each_law
def test_qqplot_takes_a_law(law):
    """statsmodels takes it for an unfrozen law at loc 0 and scale 1, which leaves it as it is."""
    gofplots = pytest.importorskip("statsmodels.graphics.gofplots")
    from matplotlib.figure import Figure

    shares = np.arange(1, 20) / 20
    sample, axes = law.ppf(shares), Figure().add_subplot()
    gofplots.qqplot(sample[::-1], dist=law, line="q", ax=axes)
    assert axes.lines[0].get_xdata() == pytest.approx(axes.lines[0].get_ydata())
    assert gofplots.ProbPlot(sample, dist=law).sample_percentiles == pytest.approx(shares)
