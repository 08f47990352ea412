"""Functions and SciPy's laws as models."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mcstudy import Draw, Estimate, Study, StudyError

MEAN = {"mean": lambda x: {"mean": np.mean(x)}}
NAMED = ["mean", "variance", "std", "skewness", "kurtosis", "quantile_0.1"]


def study(model, **settings):
    settings = {"n": 20, "estimators": MEAN, "replications": 3} | settings
    return Study(scenarios={"base": model}, **settings)


def run(model, output=None, **settings):
    return study(model, **settings).run(output, cluster="serial", progress=False)


def truth(model, **settings):
    nameless = {"none": lambda x: Estimate(extra={"one": 1})}  # it adds no parameter
    return run(model, estimators=nameless, **settings).truth[0].to_series().to_dict()


def normal(n, rng, mu=0.0):
    return Draw(rng.normal(mu, 1, n), {"mu": mu, "sigma": 1, "mean": mu})


def test_every_kind_of_model_draws_from_the_studys_generator():
    expected = study(lambda n, rng: rng.normal(2, 1, n)).sample(1)
    flipped = lambda rng, n: rng.normal(2, 1, n)  # noqa: E731
    for model in (flipped, partial(normal, mu=2), stats.norm(2), stats.Normal(mu=2, sigma=1)):
        np.testing.assert_allclose(study(model).sample(1), expected)


def test_building_a_study_draws_nothing():
    study(lambda n, rng: pytest.fail("drawn"))


def test_a_function_needs_neither_numba_nor_scipy_stats():
    code = (
        "import sys, mcstudy as m\n"
        "m.Study(scenarios=m.grid(lambda n, rng, a: rng.random(n), a=[1]), n=2, replications=2,"
        "estimators={'e': lambda x: {'top': x.max()}}).run(cluster='serial')\n"
        "assert not {'numba', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])


def test_a_named_method_fits_a_family_to_a_function(tmp_path):
    settings = {"estimators": ["mle"], "family": "normal"}
    ds = run(normal, tmp_path, **settings).squeeze()
    x = study(normal).sample(0)
    assert ds.estimate.sel(parameter=["mu", "sigma"])[:, 0].values == pytest.approx(
        [x.mean(), x.std()]
    )
    with pytest.raises(StudyError, match="family"):
        run(normal, tmp_path, **settings | {"family": "nts"})


def test_a_named_method_is_compared_with_a_scipy_law_on_estimands():
    ds = run(stats.t(5), estimators=["mle"], family="normal").squeeze()
    assert ds.truth.values == pytest.approx([0, 5 / 3, stats.t.ppf(0.01, 5)])
    assert ds.valid == 3


def test_a_changed_model_is_refused(tmp_path):
    for k, (first, same, other) in enumerate(
        [
            (partial(normal, mu=1), partial(normal, mu=1), partial(normal, mu=2)),
            (stats.norm(1), stats.norm(loc=1.0, scale=1), stats.laplace(1)),
            (stats.Normal() + 1, stats.Normal() + 1, stats.Uniform(a=0, b=1) + 1),
        ]
    ):
        run(first, tmp_path / str(k))
        run(same, tmp_path / str(k), replications=4)
        with pytest.raises(StudyError, match="other settings"):
            run(other, tmp_path / str(k))


def test_true_values_of_scipy_laws():
    summaries = {"mean": 6, "variance": 36, "std": 6, "median": 6 * np.log(2)}
    assert truth(stats.gamma(1, scale=6)) == pytest.approx(
        {"a": 1, "loc": 0, "scale": 6} | summaries
    )
    assert truth(stats.cauchy(2)) == {"loc": 2, "scale": 1, "median": 2}
    assert truth(stats.Normal(mu=1, sigma=2)).items() >= {"mu": 1, "variance": 4}.items()
    assert "df" not in truth(stats.t(np.inf))
    assert study(stats.multivariate_normal([0, 1])).sample(0).shape == (20, 2)


@pytest.mark.parametrize("law", [stats.gamma(1), stats.make_distribution(stats.gamma)(a=1)])
def test_estimands_of_the_exponential_law(law):
    own = {"own": lambda given: float(given is law)}
    found = truth(law, estimands={k: k for k in [*NAMED, "expected_shortfall_0.1"]} | own)
    q = -np.log(0.9)
    expected = [1, 1, 1, 2, 6, q, (0.1 - 0.9 * q) / 0.1, 1]
    assert list(found.values())[-8:] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "law, expected",
    [
        (stats.norm(0, 1e-6), -1e-6 * stats.norm.pdf(stats.norm.ppf(0.3)) / 0.3),
        (stats.t(2), -np.sqrt(2 * 0.7 / 0.3)),
        (stats.binom(2, 0.5), 0.05 / 0.3),
        (stats.rv_discrete(values=([-1.5, 2], [0.2, 0.8]))(), (-0.3 + 0.2) / 0.3),
    ],
)
def test_expected_shortfall(law, expected):
    found = truth(law, estimands="expected_shortfall_0.3")["expected_shortfall_0.3"]
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "params, expected",
    [
        ({}, {}),
        ({"b": np.array([1, 2])}, {"b[0]": 1, "b[1]": 2}),
        (pd.Series({"x": 1.0}), {"x": 1}),
        ({"b": pd.Series({"x": 1.0})}, {"b[x]": 1}),
    ],
)
def test_params_may_be_vectors_or_empty(params, expected):
    model = type("Model", (), {"params": params, "rvs": lambda self, size, rng: np.zeros(size)})
    assert truth(model()) == expected


@pytest.mark.parametrize(
    "model, settings, cause",
    [
        (normal, {"estimators": ["mle"]}, "`family`"),
        (normal, {"estimands": ["mean"]}, "functions of a law"),
        (normal, {"estimators": ["mle"], "family": "normal", "start": "truth"}, "needs a law"),
        (lambda size, rng: 0, {}, "`n` and `rng`"),
        (lambda n, rng, shift: 0, {}, "missing .* 'shift'"),
        (stats.norm, {}, "call it with its parameters"),
        (stats.norm(0, -1), {}, "no law with"),
        (stats.norm([0, 1]), {}, "array of laws"),
        (stats.cauchy(), {"estimands": ["mean"]}, "mean of scenario"),
        (stats.cauchy(), {"estimands": ["expected_shortfall_0.1"]}, "does not converge"),
        (stats.t(0.5), {"estimands": ["expected_shortfall_0.1"]}, "does not converge"),
    ],
)
def test_mistakes(model, settings, cause):
    with pytest.raises(StudyError, match=cause):
        study(model, **settings)
