import hashlib
import json

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import mcstudy
from mcstudy import StudyError, estimators, laws
from mcstudy.report import table
from tests.study import toys


def tss(**changes):
    law = laws.TSS(alpha=0.5, delta=1, lam=1)
    return {
        "scenarios": {"base": law},
        "n": 200,
        "estimators": ["mle"],
        "replications": 2,
    } | changes


def documented_rng(*key, replication):
    """By the recipe in docs/store.md."""
    entropy = int.from_bytes(hashlib.sha256(json.dumps(key).encode()).digest()[:16], "little")
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(replication,)))


def test_the_sample_mean_is_unbiased_efficient_and_covers():
    ds = toys.run(n=400, replications=2000).sel(estimator="average", parameter="mean").squeeze()
    for name, expected in {"bias": 0, "coverage": 0.95, "relative_efficiency": 1}.items():
        assert abs(ds[name] - expected) < 4 * ds[f"{name}_mcse"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"n": [10, 10]}, "different"),
        ({"n": "100"}, "n must be"),
        ({"replications": 2.5}, "replications must be"),
        ({"replications": 10**12}, "limit"),
        ({"replications": 10**8}, "for each scenario and n"),
        ({"count": "comon"}, "Did you mean 'common'"),
        ({"precision": 0.1}, "must map"),
        ({"precision": {"bais": 0.1}}, "Did you mean 'bias'"),
        ({"precision": {"bias.men": 0.1}}, "Did you mean 'mean'"),
        ({"precision": {"bias": 0}}, "positive"),
        ({"seed": -1}, "seed must be"),
        ({"scenarios": {}}, "at least one"),
        ({"scenarios": {"a": 3}}, "needs a model"),
        ({"scenarios": {"a": toys.Normal}}, "is a class"),
        ({"scenarios": {"a": toys.Normal(mean=np.nan)}}, "finite"),
        ({"estimators": {"e": 3}}, "function of the sample"),
        ({"start": "truht"}, "Did you mean 'truth'"),
        ({"start": "truth"}, "named methods"),
        ({"start_offset": 0.1}, "needs start=truth"),
        ({"fixed": {"men": 0}}, "Did you mean 'mean'"),
    ],
)
def test_an_impossible_study_is_refused_on_construction(changes, message):
    with pytest.raises(StudyError, match=message):
        toys.study(**changes)


def test_fits_get_one_thread_of_the_callers_two():
    def threads(x):
        return {"mean": max((pool["num_threads"] for pool in threadpool_info()), default=1)}

    with threadpool_limits(2):  # the suite itself runs on one
        ds = toys.run(estimators={"threads": threads}, replications=2)
    assert (ds.estimate.sel(parameter="mean") == 1).all()


def test_a_named_method_needs_a_family_that_it_knows():
    with pytest.raises(StudyError, match="own models"):
        toys.study(estimators=["mle"])


def test_a_study_stores_what_fit_gives_for_the_chosen_samplers_draw():
    law = laws.CTS(alpha=1.5, delta_plus=1, delta_minus=1, lam_plus=1, lam_minus=1, mu=0)
    model = mcstudy.with_sampler(law, "baeumer_meerschaert", c=1)
    method = estimators.method("cgmm", gamma=0.1)
    ds = toys.run(**tss(scenarios={"base": model}, estimators={"mine": method}))
    ds = ds.isel(replication=1).squeeze()

    drawing, fitting = (documented_rng(1, "base", 200, x, replication=1) for x in (None, "mine"))
    x = law.rvs(200, rng=drawing, method="baeumer_meerschaert", c=1)
    fit = mcstudy.fit(x, laws.CTS, method, rng=fitting)
    np.testing.assert_allclose(ds.estimate, list(fit.params.values()), rtol=1e-6)
    np.testing.assert_allclose(ds.upper, [b for _, b in fit.conf_int(0.95).values()], rtol=1e-6)
    np.testing.assert_allclose(ds.cramer_rao, list(law.cramer_rao(200).values()))
    assert json.loads(ds.config)["estimators"]["mine"]["options"]["gamma"] == 0.1


def test_only_start_truth_shows_a_method_the_truth(monkeypatch):
    starts, fit = [], estimators.fit

    def spy(*args, **options):
        if "start" in options:
            starts.append(options["start"])
        return fit(*args, **options)

    monkeypatch.setattr(estimators, "fit", spy)
    blind = toys.run(**tss(replications=1))
    told = toys.run(**tss(replications=1, start="truth", start_offset=-0.25))
    assert starts == [None, {"alpha": 0.25, "delta": 0.75, "lam": 0.75}]
    assert "start=truth" not in table(blind)
    assert "start=truth" in table(told) and "-0.25" in table(told)


def test_a_start_outside_the_parameter_space_is_refused():
    with pytest.raises(StudyError, match="start_offset"):
        toys.study(**tss(start="truth", start_offset={"lam": -2}))


def test_a_fixed_parameter_is_not_estimated_and_tightens_the_bound():
    free, held = toys.run(**tss()), toys.run(**tss(fixed={"alpha": 0.5}))
    assert held.estimate.sel(parameter="alpha").isnull().all()
    assert held.valid == 2
    assert held.cramer_rao.sel(parameter="delta") < free.cramer_rao.sel(parameter="delta")


def test_a_replay_gives_the_stored_fit_and_lets_exceptions_out():
    study = toys.study(n=[5, 10], estimators={"r": toys.resampled, "fussy": toys.fussy})
    ds = study.run(cluster="serial", progress=False).sel(n=10, parameter="mean").squeeze()
    failed = int(ds.status.sel(estimator="fussy").argmax("replication"))
    stored = ds.estimate.sel(estimator="r", replication=failed)
    assert study.replay(failed, "r", n=10)["r"].params == {"mean": stored}
    assert study.sample(failed, n=10)[0] > 2
    with pytest.raises(ArithmeticError):
        study.replay(failed, n=10)
    with pytest.raises(StudyError, match="Choose from: 5, 10"):
        study.sample(0)
    with pytest.raises(StudyError, match="0 to 19"):
        study.sample(20, n=5)


def test_a_study_of_our_own_parts_is_rebuilt_from_its_store(tmp_path):
    model = mcstudy.with_sampler(laws.TSS(alpha=0.5, delta=1, lam=1), "rejection")
    methods = {"mle": "mle", "mine": estimators.method("cgmm", gamma=0.1)}
    settings = tss(scenarios={"s": model}, estimators=methods, estimands=["quantile_0.01"])
    ds = toys.run(tmp_path, **settings, fixed={"lam": 1}, start="truth", seed=4)
    for name, fit in mcstudy.Study.from_store(tmp_path).replay(1).items():
        stored = ds.estimate.sel(estimator=name, replication=1, parameter=list(fit.params))
        assert stored.values.ravel().tolist() == list(fit.params.values())
    toys.run(tmp_path, overwrite=True)
    with pytest.raises(StudyError, match="scenario 'base' is your own code"):
        mcstudy.Study.from_store(tmp_path)
