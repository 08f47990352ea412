"""The examples, at a small size, against theory or a loop of their own."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcstudy

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, replications):
    study = runpy.run_path(str(EXAMPLES / f"{name}.py"))["study"](replications)
    return study.run(cluster="serial", progress=False)


def assert_share(found, expected, replications, others=np.inf):
    error = np.sqrt(expected * (1 - expected) * (1 / replications + 1 / others))
    assert abs(float(found) - expected) <= 4 * error + 1 / replications


def test_size_and_power_of_the_t_tests():
    rates = run("welch", 160).rejection_rate.squeeze()
    rng, critical = np.random.default_rng(0), stats.t.isf(0.025, 28)
    for shift in (0, 1, 2):
        law = stats.nct(28, shift / np.sqrt(1 / 10 + 1 / 20))
        found = rates.sel(scenario=f"sd=1,shift={shift}", estimator="student")
        assert_share(found, law.sf(critical) + law.cdf(-critical), 160)

        data = rng.normal(shift, 4, (10, 20_000)), rng.normal(0, 1, (20, 20_000))
        for name in ("student", "welch"):
            rate = (stats.ttest_ind(*data, equal_var=name == "student").pvalue < 0.05).mean()
            assert_share(rates.sel(scenario=f"sd=4,shift={shift}", estimator=name), rate, 160, 2e4)


def test_coverage_of_ordinary_and_sandwich_intervals():
    coverage = run("sandwich", 800).coverage.squeeze()
    assert_share(coverage.sel(scenario="power=0", n=25, estimator="ordinary"), 0.95, 800)
    large = coverage.sel(scenario="power=1", n=400)
    assert_share(large.sel(estimator="hc3"), 0.95, 800)
    # The true variance is E x⁴ = 3 times the ordinary one.
    assert_share(large.sel(estimator="ordinary"), 2 * stats.norm.cdf(1.96 / 3**0.5) - 1, 800)


def test_the_sandwich_is_hc3():
    from statsmodels.regression.linear_model import OLS

    study = runpy.run_path(str(EXAMPLES / "sandwich.py"))["study"]()
    x, y = study.sample(0, "power=1", 25)
    fit, ours = OLS(y, np.c_[np.ones(25), x]).fit(), study.replay(0, None, "power=1", 25)
    assert ours["ordinary"].stderr["slope"] == pytest.approx(fit.bse[1])
    assert ours["hc3"].stderr["slope"] == pytest.approx(fit.HC3_se[1])


def test_calibration_of_credible_intervals():
    coverage = run("calibration", 1000).coverage.squeeze()
    for spread in (0.5, 1, 3):
        for n in (2, 20):
            # The posterior mean's error is (n × the noise's mean - truth) / (n + 1).
            reach = stats.norm.isf(0.05) * np.sqrt((n + 1) / (n + spread**2))
            found = coverage.sel(scenario=f"spread={spread}", n=n)
            assert_share(found, 2 * stats.norm.cdf(reach) - 1, 1000)


def test_bias_and_variance_of_a_linear_smoother():
    ds = run("bias_variance", 300).squeeze()
    x, points = np.linspace(-1, 1, 30), np.array([0, 0.5, 1])
    for degree in (1, 3, 9):
        weights = np.vander(points, degree + 1) @ np.linalg.pinv(np.vander(x, degree + 1))
        bias = weights @ np.sin(np.pi * x) - np.sin(np.pi * points)
        variance = 0.25 * (weights**2).sum(axis=1)
        found = ds.sel(estimator=f"degree {degree}", parameter=["f[centre]", "f[peak]", "f[edge]"])
        assert (abs(found.bias - bias) < 4 * found.bias_mcse).all()
        assert (abs(found["variance"] - variance) < 4 * found.variance_mcse).all()
        np.testing.assert_allclose(found.squared_bias + found["variance"], found.mse)


@pytest.fixture
def script(monkeypatch):
    """Runs an example as a user does, but with fewer replications. It gives the results."""

    def results(name, replications):
        class Small(mcstudy.Study):
            def __init__(self, **settings):
                super().__init__(**settings | {"replications": replications})

            def run(self):
                found.append(super().run(cluster="serial", progress=False))
                return found[-1]

            def solve(self, *args, **target):
                quick = {"cluster": "serial", "progress": False, "tolerance": 0.25}
                found.append(super().solve(*args, **target, **quick))
                return found[-1]

        found = []
        monkeypatch.setattr(mcstudy, "Study", Small)
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return found[0]

    return results


@pytest.mark.parametrize("name", ["bias_variance", "calibration", "sandwich", "welch"])
def test_a_script_prints_its_table(name, script, capsys):
    names = script(name, 5).estimator.values
    printed = capsys.readouterr().out
    assert all(name in printed for name in names)


def assert_mean(ds, output, expected):
    found = ds.sel(output=output)
    slack = 3 / ds.sizes["replication"] if output.endswith("terms") else 0  # for a rare event
    assert (abs(found.extra_mean.squeeze() - expected) <= 4 * found.extra_mean_mcse + slack).all()


def test_the_lasso_on_orthogonal_columns_is_soft_thresholding(script, capsys):
    ds = script("lasso", 100).sel(scenario="rho=0").squeeze("n")
    assert "The best setting of lasso" in capsys.readouterr().out
    noise = stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)[:, None, None] / 10
    beta, penalty = np.r_[1, 0.5, 0.25, np.zeros(7)], ds.penalty.values[:, None]
    fitted = np.sign(beta + noise) * np.maximum(abs(beta + noise) - penalty, 0)
    assert_mean(ds, "test_error", 1 + ((fitted - beta) ** 2).sum(axis=2).mean(axis=0))
    assert_mean(ds, "true_terms", (fitted[..., :3] != 0).sum(axis=2).mean(axis=0))
    assert_mean(ds, "false_terms", 7 * 2 * stats.norm.sf(10 * ds.penalty))


def test_bh_holds_the_false_discovery_rate_and_holm_the_familywise(script):
    ds = script("false_discoveries", 400).squeeze("n")
    assert_mean(ds.sel(estimator="bh"), "fdp", 0.05 * (1 - ds.effects / 100))
    holm = ds.sel(estimator="holm", output="any_false")
    assert (holm.extra_mean < 0.05 + 4 * holm.extra_mean_mcse).all()
    assert mcstudy.rank(ds).standing.to_dict() == {"bh": "best", "holm": "worse"}


def test_the_critical_values_are_mackinnons(script):
    from statsmodels.tsa.adfvalues import mackinnoncrit

    ds = script("critical_values", 2000).squeeze()
    published = np.array([mackinnoncrit(1, "c", n) for n in ds.n.values])
    for p, column in zip((0.01, 0.05, 0.1), published.T, strict=True):
        assert (abs(ds[f"quantile_{p}"] - column) < 4 * ds[f"quantile_{p}_mcse"]).all()


def test_the_sample_sizes_are_those_of_the_noncentral_t(script):
    from statsmodels.stats.power import tt_ind_solve_power

    found = script("sample_size", 100).reset_index()
    exact = np.ceil([tt_ind_solve_power(x, None, 0.05, 0.8) for x in found["effect"]])
    assert (abs(found["value"] - exact) <= found["high"] - found["low"]).all()
