"""Who wins: the loss, outliers, failures, the criteria, and the verdict's checks of itself."""

import math
import re
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mcstudy
from mcstudy import Draw, Estimate, StudyError, rank, report
from mcstudy.cli import main
from mcstudy.study.measures import MEASURES
from tests.analysis.tables import noise, results, run, said, shifted, standings

PROPERTY = settings(max_examples=25, derandomize=True, deadline=None)
SEEDS = st.integers(0, 10**6)


def random_errors(rng):
    """Four estimators, three cases, and a vector beside a number; with failures and wild fits."""
    errors = rng.standard_t(rng.choice([1, 4, 30]), (4, 3, 3, 60))
    errors *= np.exp(rng.normal(size=(4, 3, 1, 1)) / 2)
    return np.where(rng.random((4, 3, 1, 60)) < rng.choice([0, 0.1]), np.nan, errors)


NAMES, PARAMETERS = list("abcd"), ["v[0]", "v[1]", "s"]


@PROPERTY
@given(SEEDS, st.sampled_from([None, "rmse", "mad", "bias", "empirical_se"]))
def test_units_change_nothing(seed, by):
    rng = np.random.default_rng(seed)
    errors = random_errors(rng)
    units = 10.0 ** rng.uniform(-12, 12, (3, 2, 1))[:, [0, 0, 1]]  # by case, and for v and s
    a, b = (
        rank(results(dict(zip(NAMES, x, strict=True)), PARAMETERS), by)
        for x in (errors, errors * units)
    )
    assert list(a.standing.items()) == list(b.standing.items())
    np.testing.assert_allclose(a[["value", "mcse"]], b[["value", "mcse"]], rtol=1e-6)


@PROPERTY
@given(SEEDS, st.permutations(range(4)))
def test_names_and_order_change_nothing(seed, order):
    rng = np.random.default_rng(seed)
    ds = results(dict(zip(NAMES, random_errors(rng), strict=True)), PARAMETERS)
    places = {dim: rng.permutation(ds.sizes[dim]) for dim in ("case", "parameter", "replication")}
    other = ds.assign_coords(estimator=list("zyxw"), parameter=["u[7]", "u[2]", "w"])
    a, b = rank(ds), rank(other.isel(estimator=list(order), **places))
    b = b.rename(dict(zip("zyxw", NAMES, strict=True)))
    assert list(a.standing.items()) == list(b.standing.items())
    np.testing.assert_allclose(a[["value", "mcse"]], b[["value", "mcse"]], rtol=1e-6)


@PROPERTY
@given(SEEDS, st.floats(0.01, 0.999))
def test_one_that_is_better_in_every_case_ranks_first(seed, factor):
    errors = random_errors(np.random.default_rng(seed))
    errors = dict(zip(NAMES, errors, strict=True))
    errors["last"] = factor * np.nan_to_num(np.fmin.reduce(np.abs(list(errors.values()))))
    assert rank(results(errors, PARAMETERS)).index[0] == "last"


def lucky_and_steady(factors, axis):
    """The factors are the lucky one's errors, in each case or for each parameter."""
    factors = np.expand_dims(factors, (1 - axis, 2))
    errors = noise(*factors.shape[:2], 200)
    return results({"lucky": factors * errors, "steady": errors})


@PROPERTY
@given(st.integers(1, 8), st.integers(1, 8), st.floats(2.5, 1e6), st.sampled_from([0, 1]))
def test_being_exact_does_not_buy_the_win(exact, others, factor, axis):
    ranking = rank(lucky_and_steady([0] * exact + [factor] * others, axis))
    assert list(ranking.standing.items()) == [("steady", "best"), ("lucky", "worse")]
    assert ranking.value["lucky"] == pytest.approx(factor)


@PROPERTY
@given(st.floats(1e-12, 1), st.integers(2, 23), st.floats(2.5, 1e6), st.sampled_from([0, 1]))
def test_nor_does_being_nearly_exact_once(residue, others, factor, axis):
    ranking = rank(lucky_and_steady([residue] + [factor] * others, axis))
    assert list(ranking.standing.items()) == [("steady", "best"), ("lucky", "worse")]
    assert factor / 2 < ranking.value["lucky"] < factor


def test_being_exact_counts_for_one_that_is_nowhere_far_worse():
    assert standings(lucky_and_steady([0, 1.2], 0)) == [("lucky", "best"), ("steady", "worse")]


def test_small_gains_do_not_outvote_a_disaster_and_opposite_results_are_no_tie():
    assert standings(lucky_and_steady([0.8] * 4 + [1000], 0))[0] == ("steady", "best")
    words = said(lucky_and_steady([0.1, 30], 0))
    assert "it depends. " in words and "Monte Carlo" not in words and "replications" not in words
    assert "steady is clearly better than lucky at case = 1 (by a factor of up to 30)" in words


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_extreme_units(unit):
    a, b = noise(2, 200) * [[1], [2]]
    plain, scaled = (rank(results({"a": k * a, "b": k * b})) for k in (1, unit))
    assert list(scaled.standing) == ["best", "worse"]
    np.testing.assert_allclose(scaled[["value", "mcse"]], unit * plain[["value", "mcse"]])


def test_one_that_estimates_a_part_does_not_shrink_the_comparison_unsaid():
    x = noise(3, 200)
    errors = {"zero": [[3], [3], [0]] + 0 * x, "ols": x, "part": x * [[np.nan], [np.nan], [0.5]]}
    ds = results(errors, ["b[0]", "b[1]", "b[2]"])
    assert standings(ds) == [("ols", "best"), ("zero", "worse"), ("part", "unranked")]
    words = said(ds.sel(estimator=["ols", "part"]))
    assert words.startswith("part has the lowest RMSE for b[2] (not all estimate b[0] and b[1])")
    assert "for p2 (not all estimate p0 and p1)" in said(results(errors))


def test_a_case_without_a_result_is_named_and_no_shared_sample_is_no_ranking():
    x = noise(3, 1, 100)
    words = said(results({"a": x * np.array([1, 1, np.nan])[:, None, None], "b": 2 * x}))
    assert "a has no result in case=2, and is compared in the rest." in words
    odd = np.where(np.arange(100) % 2, np.nan, 1)
    assert set(rank(results({"a": x * odd, "b": x * odd[::-1]})).standing) == {"unranked"}


def test_failures_do_not_flatter_a_measure_of_ones_own():
    x, measures = noise(600), {"mae": lambda fits: abs(fits.estimate).mean("replication")}
    ds = results({"quitter": np.where(abs(x) > 1, np.nan, 1.2 * x), "good": x})
    found = standings(mcstudy.summarize(ds, measures=measures), "mae")
    assert found == [("good", "best"), ("quitter", "unranked")]
    found = standings(mcstudy.summarize(ds, "common", measures=measures), "mae")
    assert found == [("good", "best"), ("quitter", "worse")]


def test_intervals_around_one_estimate_are_ranked_by_coverage_and_then_by_width():
    x, widths = noise(1000), {"narrow": 0.5, "wide": 3, "right": 1}
    ds = results(dict.fromkeys(widths, x), stderr={k: w + 0 * x for k, w in widths.items()})
    assert standings(ds)[0] == ("right", "best") and "coverage nearest to 95%" in said(ds)
    by_width = [("right", "best"), ("wide", "worse"), ("narrow", "unranked")]
    assert standings(ds, "interval_width") == by_width
    assert "width for p0: 3.92." in said(ds, rank_by="interval_width")
    one_sided = results(
        {"a": x, "b": x}, lower={"a": x - 2, "b": x - 2}, upper={"a": x + np.inf, "b": x + 2}
    )
    assert rank(one_sided, "interval_width").value.tolist() == pytest.approx([4, np.inf])


def test_a_misspelt_criterion_is_an_error_that_loses_nothing(tmp_path, caplog):
    settings = {"scenarios": mcstudy.grid(shifted, shift=[0]), "n": 4, "replications": 9}
    with pytest.raises(StudyError, match=r"Did you mean 'steps'.* no fit is lost"):
        run(tmp_path, estimators={"one": lambda x: with_outputs(x, 1)}, rank_by="stps", **settings)
    assert rank(tmp_path).attrs["by"] == "RMSE" and "'stps'" in caplog.text


def test_one_miss_against_an_exact_rival_loses_nothing():
    good, bad = noise(24, 1, 100) / 10, noise(24, 1, 100, seed=1)
    good[0], bad[0] = np.arange(100) == 0, 0
    ranking = rank(results({"bad": bad, "good": good}))
    assert list(ranking.standing.items()) == [("good", "best"), ("bad", "worse")]
    assert ranking.value["bad"] == pytest.approx(10, rel=0.1)


def test_rounding_is_no_difference():
    x = noise(1, 2, 200) * [[1], [0]]
    assert "the same RMSE" in said(results({"a": x + np.c_[[0, 1e-16]], "b": x}, truth=0.3))


def test_a_vector_is_judged_by_its_total_squared_error():
    beta, z = np.r_[3, 1.5, 2, np.zeros(17)][:, None], noise(20, 300) / 5
    soft = np.sign(beta + z) * np.maximum(abs(beta + z) - 0.3, 0) - beta
    errors = {"zero": -beta + 0 * z, "ols": z, "soft": soft}
    ranking = rank(results(errors, [f"beta[{k}]" for k in range(20)]), "mse")
    assert list(ranking.standing.items()) == [("soft", "best"), ("ols", "worse"), ("zero", "worse")]
    totals = [(errors[name] ** 2).sum(axis=0) for name in ranking.index]
    np.testing.assert_allclose(ranking.value, np.mean(totals, axis=1))
    np.testing.assert_allclose(ranking.mcse, stats.sem(totals, axis=1), atol=1e-12)


def test_a_pooled_ratio_is_the_geometric_mean_with_its_error():
    errors = noise(200, 2, 3, 2, 80) * np.array([1, 1.5])[:, None, None, None]
    rows = np.array([rank(results({"a": a, "b": b})).iloc[1, :2] for a, b in errors], float)
    rmse = np.sqrt((errors**2).mean(axis=-1))
    np.testing.assert_allclose(rows[:, 0], stats.gmean(rmse[:, 1] / rmse[:, 0], axis=(1, 2)))
    assert rows[:, 1].mean() / rows[:, 0].std() == pytest.approx(1, abs=3 / math.sqrt(400))


def test_cauchy_errors_are_compared_by_the_mad():
    a, b = np.random.default_rng(1).standard_cauchy((2, 1000))
    ranking = rank(ds := results({"a": a, "b": b}))
    assert ranking.attrs["by"] == "MAD" and list(ranking.standing) == ["best", "tied"]
    assert sorted(ranking.value) == pytest.approx(sorted(np.median(abs(np.array([a, b])), axis=1)))
    assert "A few fits make most of the RMSE of a and b" in said(ds)
    assert rank(ds, "rmse").attrs["by"] == "RMSE" and standings(ds, "rmse")[1][1] == "tied"
    assert standings(results({"a": 1.5 * a, "b": b})) == [("b", "best"), ("a", "worse")]


def test_rare_errors_are_compared_by_their_number():
    def ones(count):
        return np.arange(200) < count

    assert standings(results({"a": ones(1), "b": ones(0)})) == [("b", "best"), ("a", "tied")]
    assert standings(results({"a": ones(60), "b": ones(4)})) == [("b", "best"), ("a", "worse")]


def ratio(x):
    return {"shift": x[0] / x[1]}


def test_the_commands_replay_the_worst_fit(tmp_path, capsys):
    settings = {"scenarios": mcstudy.grid(shifted, shift=[0, 0.1]), "n": 5, "replications": 100}
    study = mcstudy.Study(estimators={"it's": ratio}, **settings)
    ds = study.run(cluster="serial", progress=False)
    (command,) = [x for x in report.verdict(ds) if "replay(" in x]
    replayed = eval(command)["it's"].params["shift"]
    assert abs(replayed) in abs(ds.estimate).max("replication").values

    store, own = tmp_path / "my store", "tests.analysis.test_ranking"
    arguments = [f"+model._target_={own}.shifted", "+model.shift=0", "n=5", "replications=100"]
    arguments += [f"+estimator.r._target_={own}.ratio", "cluster=serial", f"output='{store}'"]
    assert main(arguments) == 0
    (command,) = [x for x in capsys.readouterr().out.splitlines() if "mcstudy replay" in x]
    assert main(shlex.split(command)[1:]) == 0
    assert "identical to the store" in capsys.readouterr().out


def contaminated(size=3000):
    x = noise(20, size)
    hard = np.arange(size) % 25 == 0
    x[0] += 60 * hard
    return x.mean(axis=0), np.where(hard, np.nan, x[:-2].mean(axis=0)), np.median(x, axis=0), hard


def test_failing_on_the_hard_samples_does_not_win():
    mean, quitter, _, hard = contaminated()
    ranking = rank(ds := results({"quitter": quitter, "mean": mean}))
    assert list(ranking.standing.items()) == [("mean", "best"), ("quitter", "worse")]
    np.testing.assert_allclose(ranking.value**2, [np.mean(x[~hard] ** 2) for x in (mean, quitter)])
    assert "2,880 of 3,000 samples" in ranking.reason["quitter"]
    assert "Fits failed: 120 of 3,000 for quitter." in said(ds)
    assert "quitter seems best if each is judged on its own fits" in said(ds)


def test_nor_does_it_push_out_a_third():
    """The quitter beats the median on easy samples, which beats the mean, which beats it."""
    mean, quitter, median, _ = contaminated()
    ds = results({"quitter": quitter, "mean": mean, "median": median})
    assert standings(ds) == [("median", "best"), ("mean", "worse"), ("quitter", "worse")]
    assert "behind mean" in rank(ds).reason["quitter"]


def test_giving_up_on_its_own_bad_estimates_is_found_out():
    a, b = noise(2, 2000)
    words = said(results({"shy": np.where(abs(a) > 1.5, np.nan, a), "plain": b}))
    assert "plain is clearly better than shy if a failed fit counts as the worst" in words
    ds = results({"shy": np.where(abs(a) > 0.3, np.nan, a), "plain": b})
    assert standings(ds) == [("plain", "best"), ("shy", "unranked")]
    assert "Not ranked, as most fits failed: shy." in said(ds)


def test_a_single_failure_and_a_partial_coverage_are_said():
    x, once = noise(1000), np.where(np.arange(1000) == 7, np.nan, 1)
    half = np.where(np.arange(1000) % 2, np.nan, 1)
    words = said(results({"a": x * once, "b": 2 * x}, stderr={"a": once, "b": 2 * half}))
    assert "Fits failed: 1 of 1,000 for a." in words
    assert "The coverage of a and b rests on a part of the fits" in words
    assert "as few as 50.0%" in words


def test_another_way_to_count_failures_is_tried():
    x, stalled = noise(500), np.arange(500) % 10 == 0
    ds = results({"a": np.where(stalled, 5, x), "b": 1.2 * x})
    ds["status"] = ("estimator", "replication"), [np.where(stalled, 3, 1), np.ones(500, int)]
    assert standings(ds)[0] == ("b", "best")
    assert "a is clearly better than b if only converged fits count" in said(ds)
    assert standings(mcstudy.summarize(ds, "converged"))[0] == ("a", "best")


def test_the_robust_measure_levels_and_parameters_are_tried():
    x, y = noise(2, 2000)
    words = said(results({"even": x, "uneven": y * np.where(np.arange(2000) % 5, 0.3, 3)}))
    assert words.startswith("even has the lowest RMSE")
    assert "But uneven is clearly better than even by the MAD (by a factor" in words
    z = noise(3, 3, 200)
    for axis, place in ((0, "at case = 2"), (1, "for p2")):
        other = z * np.expand_dims([1.5, 1.5, 0.8], (1 - axis, 2))
        assert f"But b is clearly better than a {place}." in said(results({"a": z, "b": other}))
    words = said(results({"a": z, "b": 1.5 * z}))
    assert "No other is clearly better by the MAD, for any one parameter, or at any level" in words


def test_the_replications_that_are_named_settle_it():
    """Theory: log(1.05) √m = 1.98 + 0.84, for independent normal errors."""
    a, b = (x / np.sqrt(np.mean(x**2)) for x in noise(2, 400))
    words = said(results({"a": a, "b": 1.05 * b}))
    assert words.startswith("No clear winner")
    needed = int(re.search(r"About ([\d,]+) replications", words)[1].replace(",", ""))
    assert needed == pytest.approx((2.82 / math.log(1.05)) ** 2, rel=0.2)


def with_outputs(x, scale):
    extra = {"accuracy": float(x[0] < scale), "steps": scale + x[1]}
    return Estimate({"shift": x.mean() + scale - 1}, {"shift": scale / len(x) ** 0.5}, extra=extra)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("ranking") / "store"
    estimators = {"one": lambda x: with_outputs(x, 1), "two": lambda x: with_outputs(x, 2)}
    measures = {"mae": lambda fits: abs(fits.estimate - fits.truth).mean("replication")}
    scenarios = {"s": lambda n, rng: Draw(rng.normal(0.5, 1, n), {"shift": 0.5})}
    settings = {"n": 4, "replications": 200, "measures": measures, "rank_by": "-accuracy"}
    return path, run(path, scenarios=scenarios, estimators=estimators, **settings)


@pytest.mark.parametrize(
    ("by", "winner"),
    [
        *((by, "one") for by in ("rmse", "mse", "mad", "bias", "coverage", "se_ratio", "mean")),
        *((by, "one") for by in ("interval_width", "model_se", "steps", "accuracy", "mae")),
        *((by, "two") for by in (None, "-steps", "-mae", "-rmse", "-median", "power")),
    ],
)
def test_each_criterion_has_its_direction(store, by, winner):
    ranking = rank(store[1], by)
    assert ranking.index[0] == winner and ranking.standing.iloc[0] == "best"
    assert winner in report.verdict(store[1], rank_by=by)[0]
    name = (by or "accuracy").removeprefix("-")
    ds = store[1].squeeze().sel(estimator=ranking.index)
    if name in ds:
        np.testing.assert_allclose(ranking[["value", "mcse"]].T, [ds[name], ds[f"{name}_mcse"]])
    elif name in ds.output:
        own = ds.sel(output=name)
        np.testing.assert_allclose(ranking.iloc[:, :2].T, [own.extra_mean, own.extra_mean_mcse])


@pytest.mark.parametrize("by", [*MEASURES, "law_error", "runtime", "failure_rate"])
def test_every_measure_ranks_and_is_worded(store, by):
    assert list(rank(store[1], by).columns) == ["value", "mcse", "standing", "reason"]
    assert "nan" not in report.table(store[1], rank_by=by)


def test_the_criterion_is_kept_and_can_be_changed(store, capsys):
    path, ds = store
    assert rank(path).equals(rank(mcstudy.summarize(ds))) and rank(path).index[0] == "two"
    assert said(mcstudy.summarize(path, rank_by="mae")).startswith("one has the lowest mae")
    for flags, start in (
        ([], "two has the highest mean accuracy"),
        (["--rank-by", "-steps"], "two"),
    ):
        assert main(["report", str(path), *flags]) == 0
        assert capsys.readouterr().out.startswith(start)
    assert main(["report", str(path), "--rank-by", "acuracy"]) == 2
    assert "Did you mean 'accuracy'" in capsys.readouterr().err
    with pytest.raises(StudyError, match="rank_by"):
        mcstudy.Study(
            scenarios={"s": stats.norm()}, n=9, estimators=["mle"], replications=1, rank_by="x"
        )
