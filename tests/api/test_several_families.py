"""Methods with families of their own, `select`, "empirical", and GARCH in two steps."""

import numpy as np
import pytest
import xarray as xr
from arch import arch_model
from scipy import stats

from mcstudy import Draw, Study, StudyError, fit, merge, rank, report, variants
from mcstudy.cli.build import build
from mcstudy.cli.config import load
from mcstudy.estimators import likelihood_ratio, method, select
from mcstudy.laws import GH, NIG, NTS, TSS, Normal, SkewT, Stable, StudentT
from mcstudy.processes import GARCH, TAR1

Q, ES = "quantile_0.01", "expected_shortfall_0.01"
T = StudentT(nu=5, mu=0, sigma=1)
SKEWED = NIG(alpha=1, beta=-0.2, delta=1, mu=0)
PROCESS = GARCH(omega=0.05, arch=0.1, garch=0.85, innovation=SKEWED)
MIXED = {
    "t": method("mle", family=StudentT),
    "bic": select([Normal, "student_t"]),
    "sample": "empirical",
}


def study(model, estimators=MIXED, **settings):
    settings = {"n": 300, "replications": 4} | settings
    return Study(scenarios={"base": model}, estimators=estimators, **settings)


def run(study, path=None, **options):
    return study.run(path, cluster="serial", progress=False, **options)


def student(n, rng):
    return Draw(rng.standard_t(5, n), {Q: stats.t(5).ppf(0.01)})


@pytest.mark.parametrize(
    "model", [SKEWED, Stable(alpha=1.7, beta=0, sigma=1, mu=0), stats.t(5), student]
)
def test_any_model_is_compared_on_its_estimands(model):
    made = study(model, replications=1)
    x, found = made.sample(0), run(made).estimate.squeeze(["scenario", "n", "replication"])
    assert found.sel(estimator="t", parameter=Q) == pytest.approx(
        stats.t(*stats.t.fit(x)).ppf(0.01), rel=1e-3
    )
    assert found.sel(estimator="sample", parameter=Q) == np.quantile(x, 0.01)
    assert set(found.dropna("parameter", how="all").parameter.values) <= {"mean", "variance", Q}


def test_only_the_true_family_reports_parameters():
    answers = study(T, variants("mle", family=["normal", "student_t"]), estimands=[Q]).replay(0)
    assert [list(x.params) for x in answers.values()] == [[Q], ["nu", "mu", "sigma", Q]]


def test_fixed_is_refused_where_two_families_have_the_name():
    with pytest.raises(StudyError, match="would hold alpha in NIG and in NTS"):
        study(SKEWED, {"own": "mle", "nts": method("mle", family=NTS)}, fixed={"alpha": 0.5})


@pytest.mark.parametrize("model", [SKEWED, PROCESS])
def test_families_are_ranked_by_the_estimands_alone(model):
    rivals = {name: method("mle", family=name) for name in ("normal", "student_t")}
    ds = run(study(model, rivals, estimands=[Q], n=1000, replications=12))
    rmse = ds.rmse.sel(parameter=Q).values.ravel()
    assert rank(ds)["value"][list(rivals)].tolist() == pytest.approx(rmse)


def test_fixed_reaches_each_family_that_has_the_name():
    answers = study(SKEWED, fixed={"nu": 3}).replay(0)
    assert answers["t"].law.nu == answers["bic"].law.nu == 3


@pytest.mark.parametrize(("by", "penalty"), [("aic", 2), ("bic", np.log(300))])
def test_select_takes_the_least_criterion(by, penalty):
    made = study(StudentT(nu=12, mu=0, sigma=1), {"s": select([Normal, StudentT], by)})
    for k in range(4):
        x = made.sample(k)
        gain = (
            stats.t.logpdf(x, *stats.t.fit(x)).sum() - stats.norm.logpdf(x, x.mean(), x.std()).sum()
        )
        assert made.replay(k)["s"].extra["chose_StudentT"] == (2 * gain > penalty)


def test_a_failed_candidate_is_counted_and_named():
    ds = run(study(T, {"s": select([TSS, Normal])}))
    assert ds.extra_mean.squeeze().to_series().to_dict() == {
        "chose_TSS": 0,
        "chose_Normal": 1,
        "candidates_failed": 1,
    }
    assert "chosen without TSS" in str(ds.message.values.flat[0])
    assert "mean candidates_failed" in report.table(ds)
    with pytest.raises(ValueError, match="every candidate failed"):
        select([TSS, TSS]).choose(T.rvs(50, rng=0), {})


def test_empirical_figures_and_intervals():
    made = study(T, ["empirical"], n=1050, estimands=[Q, ES, "variance", "skewness"])
    x, answer = np.sort(made.sample(0)), made.replay(0)["empirical"]
    assert answer.params[ES] == pytest.approx((x[:10].sum() + x[10] / 2) / 10.5)
    assert answer.params["variance"] == pytest.approx(x.var(ddof=1))
    assert answer.params["skewness"] == pytest.approx(stats.skew(x, bias=False))
    low, high = stats.quantile_test(x, p=0.01).confidence_interval()
    assert (answer.lower, answer.upper) == ({Q: low}, {Q: high})
    assert study(T, ["empirical"], n=100).replay(0)["empirical"].lower[Q] == -np.inf
    dependent = study(TAR1(rho=0.8, alpha=0.5, delta=1, lam=1), ["empirical"])
    assert not dependent.replay(0)["empirical"].lower


@pytest.mark.parametrize("model", [SKEWED, PROCESS])
def test_parts_merge_and_the_store_rebuilds_the_study(model, tmp_path):
    for k in (1, 2):
        run(study(model, replications=2), tmp_path / str(k), part=(k, 2))
    merge([tmp_path / "1", tmp_path / "2"], tmp_path / "all")
    again = Study.from_store(tmp_path / "all")
    ds = run(again, tmp_path / "all")
    xr.testing.assert_equal(ds.estimate, run(again).estimate)
    stored = ds.estimate.sel(estimator="bic", parameter=Q, replication=1).item()
    assert again.replay(1)["bic"].params[Q] == stored
    with pytest.raises(StudyError, match="family"):
        run(study(model, MIXED | {"t": method("mle", family=Normal)}), tmp_path / "all")


def test_a_config_gives_the_same_study():
    keys = [
        *["model.family=garch", "model.omega=0.05", "model.arch=0.1", "model.garch=0.85"],
        "model.innovation={family:nig,alpha:1,beta:-0.2,delta:1,mu:0}",
        "estimator.t={method:mle,family:student_t}",
        "estimator.bic={method:select,families:[normal,student_t]}",
        "estimator.sample.method=empirical",
        "n=300",
    ]
    ours, theirs = build(load(keys)).replay(0), study(PROCESS).replay(0)
    assert {k: x.params for k, x in ours.items()} == {k: x.params for k, x in theirs.items()}


def test_garch_follows_its_recursion():
    x = PROCESS.rvs(20_000, rng=1)
    variance = np.ones(x.size)
    for t in range(1, x.size):
        variance[t] = 0.05 + 0.1 * x[t - 1] ** 2 + 0.85 * variance[t - 1]
    law = stats.norminvgauss(1, -0.2)
    z = (x / np.sqrt(variance))[200:] * law.std() + law.mean()
    assert stats.kstest(z, SKEWED.cdf).pvalue > 0.01
    assert PROCESS.rvs((2, 5), rng=1).shape == (2, 5)
    assert x[:2] == pytest.approx([-1.05889066, -0.17892467])  # the samples of a seed never change


def test_two_steps_agree_with_arch_and_scipy():
    made = study(PROCESS, n=3000, replications=1)
    theirs = arch_model(made.sample(0)).fit(disp="off")
    answer, names = made.replay(0)["t"], ["omega", "arch", "garch"]
    assert [answer.params[p] for p in names] == pytest.approx(list(theirs.params[1:]), rel=0.01)
    assert [answer.stderr[p] for p in names] == pytest.approx(list(theirs.std_err[1:]), rel=0.25)
    assert answer.params[Q] == pytest.approx(
        stats.t.ppf(0.01, *stats.t.fit(theirs.std_resid)), 1e-3
    )
    ds, law = run(made), stats.norminvgauss(1, -0.2)
    truth = ds.truth.squeeze().to_series()
    assert list(truth.index) == [*names, Q, ES]
    assert truth[Q] == pytest.approx((law.ppf(0.01) - law.mean()) / law.std())
    assert "do not allow for the filter's step" in " ".join(report.table(ds).split())


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: GARCH(omega=1, arch=0.5, garch=0.5, innovation=T), "below 1"),
        (lambda: GARCH(omega=1, arch=0, garch=0, innovation=NIG), "with its parameters"),
        (lambda: GARCH(omega=1, arch=0, garch=0, innovation=StudentT(nu=2, mu=0, sigma=1)), "var"),
        (lambda: study(PROCESS, {"a": method("mle", family=TSS)}), "both signs"),
        (lambda: study(PROCESS, fixed={"omega": 1}), "filter takes no"),
        (lambda: study(PROCESS, n=20), "n = 30 or more"),
        (lambda: study(SKEWED, start="truth"), "family that is drawn from"),
        (lambda: study(T, {"a": method("mle", family="nts2")}), "unknown family"),
        (lambda: study(T, {"a": select([NIG, "nig"])}), "two families of one name"),
        (lambda: select([NIG]), "two families or more"),
        (lambda: select([NIG, NTS], by="hqic"), "bic"),
        (lambda: fit([1, 2, 4.0], Normal, MIXED["t"]), "own family, StudentT"),
    ],
)
def test_refusals(make, said):
    with pytest.raises(ValueError, match=said):
        make()


@pytest.mark.parametrize(
    ("law", "general", "held"),
    [(SKEWED, NTS, {"alpha": 0.5}), (SKEWED, GH, {"lam": -0.5}), (T, SkewT, {"lam": 0})],
)
def test_a_renamed_sub_family_is_tested_as_the_restriction_that_it_is(law, general, held):
    x = law.rvs(500, rng=3)
    inner, outer = fit(x, type(law)), fit(x, general)
    test = likelihood_ratio(inner, outer)
    statistic = 2 * (outer.loglik - fit(x, general, fixed=held).loglik)
    assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, 1), abs=1e-3)
    poor = fit(x, general)
    poor.loglik = inner.loglik - 1  # as if its search had ended on a lower peak
    assert likelihood_ratio(inner, poor).statistic == pytest.approx(test.statistic, abs=1e-3)
    with pytest.raises(ValueError, match="not a regular restriction"):
        likelihood_ratio(
            fit(x, type(law), fixed={"delta" if law is SKEWED else "sigma": 1}),
            fit(x, NTS if law is SKEWED else SkewT),
        )
