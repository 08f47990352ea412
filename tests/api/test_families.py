"""A user's Fit of another family than the true one is compared on estimands and distance alone."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

from mcstudy import Draw, Study, StudyError, fit, report
from mcstudy.laws import CGMY, NIG, NTS, Normal, StudentT, from_logpdf
from mcstudy.processes import TAR1, TemperedAR1

T = StudentT(nu=5, mu=1, sigma=2)
MIXTURE = NTS(alpha=0.5, beta=0, delta=1, lam=1, mu=0)
CAUTION = "may be wrongly scored"


def study(model, estimator, **settings):
    settings = {"n": 200, "replications": 3} | settings
    return Study(scenarios={"base": model}, estimators={"own": estimator}, **settings)


def run(study, path=None):
    return study.run(path, cluster="serial", progress=False)


def estimated(ds):
    return [p for p in ds.parameter.values if ds.estimate.sel(parameter=p).notnull().any()]


def gumbel(x, mu, s):
    return stats.gumbel_r.logpdf(x, mu, s)


def logistic(x, mu, s):
    return stats.logistic.logpdf(x, mu, s)


def family(logpdf):
    domains = {"mu": (-np.inf, np.inf), "s": (0, np.inf)}
    return from_logpdf(logpdf, domains, lambda x: {"mu": np.median(x), "s": x.std()}, name="Own")


def test_a_fit_with_only_a_distance_is_good():
    made = study(T, lambda x: fit(x, Normal))
    ds, x = run(made).squeeze(), made.sample(0)
    assert estimated(ds) == []
    assert (ds.status == 1).all()
    densities = stats.t(5, 1, 2).pdf, stats.norm(x.mean(), x.std()).pdf
    overlap = integrate.quad(lambda y: np.sqrt(densities[0](y) * densities[1](y)), -40, 40)[0]
    assert ds.hellinger[0] == pytest.approx(np.sqrt(1 - overlap), rel=1e-3)
    assert made.replay(0)["own"].params == {}


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (MIXTURE, {}),
        (CGMY(alpha=0.5, delta=1, lam_plus=1, lam_minus=1, mu=0), {"convention": "nzokem"}),
        (stats.logistic(), {}),
    ],
)
def test_estimands_are_compared(model, settings):
    made = study(model, lambda x: fit(x, Normal), estimands=["variance"], **settings)
    ds = run(made).squeeze("estimator")
    assert estimated(ds) == ["variance"]
    variances = [made.sample(r).var() for r in range(3)]
    np.testing.assert_allclose(ds.estimate.sel(parameter="variance").squeeze(), variances, 1e-6)


@pytest.mark.parametrize("fitted", [Normal, stats.norm])
def test_a_scipy_truth_is_compared_on_its_summaries(fitted):
    made = study(stats.logistic(1, 2), lambda x: fit(x, fitted))
    x = made.sample(0)
    wanted = {"mean": x.mean(), "variance": x.var(), "std": x.std(), "median": x.mean()}
    assert made.replay(0)["own"].params == pytest.approx(wanted, rel=1e-5)
    assert estimated(run(made)) == list(wanted)


def test_a_summary_that_the_fitted_law_lacks_is_no_error():
    ds = run(study(stats.norm(), lambda x: fit(x, stats.cauchy)))
    assert estimated(ds) == ["median"]
    assert (ds.status == 1).all()


@pytest.mark.parametrize(
    ("model", "fitted", "names"),
    [
        (T, StudentT, ["nu", "mu", "sigma"]),
        (stats.norm(1, 2), stats.norm, ["loc", "scale"]),
        (stats.Normal(mu=1, sigma=2), Normal, ["mu", "sigma"]),
        (lambda n, rng: Draw(rng.standard_t(5, n), truth={"mu": 0}), Normal, ["mu"]),
        (family(gumbel)(mu=0, s=1), family(gumbel), ["mu", "s"]),
        (family(gumbel)(mu=0, s=1), family(logistic), []),
    ],
)
def test_names_match_only_in_the_true_family_or_an_unknown_one(model, fitted, names):
    assert estimated(run(study(model, lambda x: fit(x, fitted)))) == names


def test_a_users_family_is_known_again_in_a_worker():
    own, other = family(gumbel), family(logistic)
    estimators = {"own": lambda x: fit(x, own), "other": lambda x: fit(x, other)}
    made = Study(scenarios={"base": own(mu=0, s=1)}, n=50, estimators=estimators, replications=2)
    ds = made.run(progress=False)
    assert [estimated(ds.sel(estimator=name)) for name in estimators] == [["mu", "s"], []]


def test_the_studys_family_does_not_decide_for_a_users_fit():
    estimators = {"mle": "mle", "own": lambda x: fit(x, Normal)}
    made = Study(scenarios={"t": T}, n=99, estimators=estimators, family=StudentT, replications=1)
    assert [list(x.params) for x in made.replay(0).values()] == [["nu", "mu", "sigma"], []]


def test_a_parameter_without_a_true_value_can_still_be_tested():
    ds = run(study(T, lambda x: fit(x, NIG), null={"beta": 0, "mu": 0}))
    assert estimated(ds) == ["beta"]


def test_with_nothing_to_compare_the_error_asks_for_estimands():
    model = TemperedAR1(rho=0.5, alpha=0.5, delta=0.5, lam=0.5)
    ds = run(study(model, lambda x: fit(x, TAR1, "cls_moments")))
    assert "give the study `estimands`" in ds.message.values[ds.status.values == 6][0]


def test_a_changed_fit_is_noticed_by_its_distance(tmp_path):
    made = study(T, lambda x: fit(x + len(list((tmp_path / "shifts").iterdir())), Normal))
    (tmp_path / "shifts").mkdir()
    run(made, tmp_path / "store")
    (tmp_path / "shifts" / "one").touch()
    with pytest.raises(StudyError, match="the distance from the true law was"):
        run(made, tmp_path / "store")


def released(names=("normal", "student", "plain"), replications=4):
    """The study in families.tar.xz, written when a Fit of any family was scored by its names."""
    estimators = {
        "normal": lambda x: fit(x, Normal),
        "student": lambda x: fit(x, StudentT, fixed={"nu": 5}),
        "plain": lambda x: {"mu": x.mean()},
    }
    return Study(
        scenarios={"t": T, "normal": Normal(mu=1, sigma=2)},
        n=100,
        estimators={name: estimators[name] for name in names},
        replications=replications,
    )


@pytest.fixture
def old(tmp_path):
    with tarfile.open(Path(__file__).parent / "families.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def table(path, **chosen):
    return " ".join(str(report.table(xr.open_zarr(path).sel(chosen))).split())


@pytest.mark.parametrize("replications", [4, 6])
def test_a_run_corrects_an_old_store(old, replications, caplog):
    before = xr.open_zarr(old).load()
    after, fresh = (run(released(replications=replications), path) for path in (old, None))
    names = ["estimate", "stderr", "hellinger", "status", "bias", "coverage", "law_error"]
    xr.testing.assert_allclose(after[names], fresh[names])
    kept = (after.seconds == before.seconds).all(["n", "replication"])
    assert kept.values.tolist() == [[False, True, True], [True, False, True]]
    run(released(replications=replications), old)
    assert caplog.text.count("not of the true family") == 1
    assert "damaged" not in caplog.text
    assert CAUTION not in table(old)


def test_an_old_store_has_a_caution_only_where_it_is_suspicious(old):
    assert CAUTION in table(old, scenario=["t"], estimator=["normal"])
    assert CAUTION not in table(old, scenario=["t"], estimator=["student", "plain"])
    run(released(["normal"]), old)
    assert f"of 'student' {CAUTION}" in table(old)


def test_a_new_store_has_no_caution(tmp_path):
    run(released(), tmp_path)
    assert CAUTION not in table(tmp_path)
