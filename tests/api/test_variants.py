"""An estimator's options: in a store, as dimensions, in the verdict, in tables and in plots."""

import numpy as np
import pytest

import mcstudy
from mcstudy import Draw, Study, StudyError, report, variants
from mcstudy.laws import Normal
from mcstudy.report import plots

QUIET = {"cluster": "serial", "progress": False}
WEIGHTS = [0.1, 0.5, 0.9, 1]


def signal(n, rng, size):
    return Draw(rng.normal(size, 1, n), {"mean": size})


def shrunk(x, weight, shift=0):
    return {"mean": weight * x[0] + shift}


def study(estimators, sizes=(1, 3), replications=10):
    scenarios = mcstudy.grid(signal, size=list(sizes))
    return Study(scenarios=scenarios, n=1, estimators=estimators, replications=replications)


@pytest.fixture(scope="module")
def ds():
    """The best weight is size² / (1 + size²)."""
    estimators = variants(shrunk, weight=WEIGHTS) | {"half": lambda x: {"mean": x[0] / 2 + 3}}
    return study(estimators, replications=3000).run(**QUIET)


def test_names_options_and_constants():
    found = variants(shrunk, weight=np.array([1, 2]), shift=5, exclude=[{"weight": 1}])
    assert list(found) == ["shrunk(weight=2)"] and found["shrunk(weight=2)"]([1]) == {"mean": 7}
    methods = variants("cgmm", gamma=[0.1, 0.2])
    assert [x.gamma for x in methods.values()] == [0.1, 0.2]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"wieght": [1]}, "Did you mean 'weight'"),
        ({"weight": [1, 1.0]}, "twice"),
        ({"weight": [1], "exclude": [{"n": 5}]}, "cannot name n"),
        ({"bias": [1]}, "variable of the store"),
    ],
)
def test_mistakes(options, cause):
    with pytest.raises(StudyError, match=cause):
        variants(shrunk, **options)


def test_an_option_is_not_a_factor():
    with pytest.raises(StudyError, match="both a factor and an option"):
        study(variants(lambda x, size: {"mean": size}, size=[1, 2])).run(**QUIET)


def test_options_are_coordinates_and_then_dimensions(ds):
    np.testing.assert_array_equal(ds.weight, [*WEIGHTS, np.nan])
    for spread in (mcstudy.unstack(ds).mse, mcstudy.unstack(ds.mse)):
        assert spread.dims == ("size", "n", "estimator", "weight", "parameter")
        own = spread.sel(estimator="shrunk")
        theory = own.weight**2 + (1 - own.weight) ** 2 * own["size"] ** 2
        errors = mcstudy.unstack(ds.mse_mcse).sel(estimator="shrunk")
        assert (abs(own - theory) < 4 * errors).all()
        assert (spread.sel(estimator="half").std("weight") < 1e-12).all()


def test_unstacked_variants_are_still_compared_on_their_samples(ds):
    spread = mcstudy.unstack(ds)
    assert report.verdict(spread) == report.verdict(ds)
    assert mcstudy.rank(mcstudy.unstack(mcstudy.summarize(ds))).equals(mcstudy.rank(ds))
    some = mcstudy.rank(ds.sel(estimator=["shrunk(weight=0.5)", "half"]))
    assert mcstudy.rank(spread.sel(weight=0.5)).equals(some)


def test_the_verdict_says_which_setting_is_best_where(ds):
    said = "The best setting of shrunk is weight = 0.5 at size = 1; weight = 0.9 at size = 3."
    assert said in report.verdict(ds)
    ends = report.verdict(ds.isel(estimator=[1, 2, 3]))
    assert any(x.startswith("The best weight at size = 1 is at an end") for x in ends)


def test_options_are_columns_of_the_table_and_axes_of_plots(ds, tmp_path):
    assert any(
        x.split()[:3] == ["size", "estimator", "weight"] for x in report.table(ds).split("\n")
    )
    curve, flat = plots.power_plot(ds, "mse", x="weight").axes[1].lines[:2]
    assert list(curve.get_xdata()) == WEIGHTS
    expected = ds.mse.sel(scenario="size=3").squeeze().values
    np.testing.assert_allclose(
        [*curve.get_ydata(), *flat.get_ydata()], expected[[0, 1, 2, 3, *[4] * 4]]
    )
    tiles = plots.heat_plot(ds, "mse", x="weight").axes[0].images[0].get_array()
    np.testing.assert_allclose(tiles, ds.mse.squeeze()[:, :4])
    with pytest.raises(StudyError, match="Did you mean 'weight'"):
        plots.power_plot(ds, "mse", x="weigth")


def test_a_new_level_extends_a_store_and_redo_takes_the_function(tmp_path):
    path = tmp_path / "x.zarr"
    study(variants(shrunk, weight=[1])).run(path, **QUIET)
    assert study(variants(shrunk, weight=[1, 2])).run(path, **QUIET).weight.values.tolist() == [
        1,
        2,
    ]
    edited = study(variants(shrunk, weight=[1, 2], shift=100))
    with pytest.raises(StudyError, match=r"redo=\[shrunk\]"):
        edited.run(path, **QUIET)
    assert (edited.run(path, redo=["shrunk"], **QUIET).bias > 90).all()


def test_a_store_gives_back_the_variants_of_a_method(tmp_path):
    path, estimators = tmp_path / "x.zarr", variants("cgmm", gamma=[0.1, 0.2])
    scenarios = {"s": Normal(mu=0, sigma=1)}
    Study(scenarios=scenarios, n=20, estimators=estimators, replications=1).run(path, **QUIET)
    assert Study.from_store(path).run(**QUIET).gamma.values.tolist() == [0.1, 0.2]
