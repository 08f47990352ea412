"""Solving, against answers in closed form. benchmarks/solving.py has the intervals' coverage."""

import math
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcstudy
from benchmarks import solving as known
from mcstudy import StudyError
from mcstudy.analysis.crossing import Point

QUICK = {"cluster": "serial", "progress": False, "tolerance": 0.2}
Z = stats.norm.isf(0.025) + stats.norm.ppf(0.8)  # the power is 0.8 where shift √n is this


def normal(n, rng, shift, sd=1):
    return mcstudy.Draw((rng.normal(shift, sd / n**0.5), sd / n**0.5), {"mean": shift})


def z_test(data):
    return mcstudy.Estimate({"mean": data[0]}, stderr=data[1])


def study(scenarios=None, estimator=z_test, **more):
    settings = {"n": 50, "estimators": {"z": estimator}, "replications": 5} | more
    return mcstudy.Study(scenarios=scenarios or mcstudy.grid(normal, shift=[0.3]), **settings)


def covers(row, answer):
    """To within about three Monte Carlo errors."""
    return row.low <= row.value <= row.high and abs(row.value - answer) <= 0.8 * (
        row.high - row.low
    )


def test_a_row_out_of_range_loses_no_other(caplog):
    found = study(mcstudy.grid(normal, shift=[0, 0.3])).solve(
        "n", rejection_rate=0.8, between=(5, 600), **QUICK
    )
    assert list(found.index) == [("z", 0), ("z", 0.3)]
    assert found.index.names == ["estimator", "shift"]
    null, row = found.itertuples()
    assert covers(row, (Z / 0.3) ** 2) and row.value.is_integer() and not row.note
    assert row.high - row.low <= 0.4 * row.value
    assert math.isnan(null.value) and null.note in caplog.text
    assert "stays below the target" in null.note and "at 600" in null.note


def test_a_factor_is_solved_at_each_n_and_keeps_the_grids_constants():
    scenarios = mcstudy.grid(normal, shift=[0, 1], sd=2)
    found = study(scenarios, n=[25, 100]).solve(
        "shift", rejection_rate=0.8, between=(0, 3), **QUICK
    )
    assert list(found.index) == [("z", 25), ("z", 100)]
    assert all(covers(row, 2 * Z / row.Index[1] ** 0.5) for row in found.itertuples())


def test_a_falling_measure_without_noise_is_solved_exactly():
    options = QUICK | {"tolerance": 0.01}
    found = study().solve("n", interval_width=0.5, between=(5, 600), **options)
    assert found.iloc[0, :3].tolist() == [math.ceil((2 * 1.959964 / 0.5) ** 2)] * 3


def test_a_score_of_each_estimator_and_a_factor_that_must_be_whole():
    found = study(
        mcstudy.grid(lambda n, rng, groups: rng.random(groups), groups=[2]),
        estimators={"all": len, "half": lambda x: len(x) / 2},
        scores={"size": lambda fit, draw: fit},
    ).solve("groups", size=3.2, between=(1, 9), **QUICK)
    assert found.value.tolist() == found.low.tolist() == found.high.tolist() == [4, 7]


def test_the_users_measure():
    mae = {"mae": lambda fits: abs(fits.estimate - fits.truth).mean("replication")}
    found = study(measures=mae).solve("n", mae=0.1, between=(20, 200), **QUICK)
    assert covers(found.iloc[0], 200 / math.pi)


def test_a_quantile():
    target = {"quantile_0.95": 0.3 + stats.norm.ppf(0.95) / 10}
    assert covers(study().solve("n", between=(10, 900), **target, **QUICK).iloc[0], 100)


def test_failed_fits_are_counted_and_told(caplog):
    def fragile(data, rng):
        return z_test(data) if rng.random() > 0.25 else 1 / 0

    row = study(estimator=fragile).solve("n", rmse=0.1, between=(20, 400), **QUICK).iloc[0]
    assert covers(row, 100)
    assert abs(row.failed - row.replications / 4) < 4 * (row.replications * 3 / 16) ** 0.5
    assert f"{row.failed:,} of {row.replications:,} fits failed" in caplog.text


def test_the_interval_of_a_discrete_test_holds_its_whole_sawtooth():
    def exact(data):
        return mcstudy.Estimate(pvalue={"p": stats.binom._sf(data[0] - 1, data[1], 0.5)})

    scenarios = {"coin": lambda n, rng: (rng.binomial(n, 0.65), n)}
    options = QUICK | {"tolerance": 0.08}
    found = study(scenarios, exact).solve("n", rejection_rate=0.8, between=(30, 150), **options)
    crossings = known.crossings(lambda n: known.binomial_power(n, 0.65), 0.8)
    assert found.low["z"] <= crossings[0] < crossings[-1] <= found.high["z"]
    assert "discrete" in found.note["z"]


def test_workers_and_a_resumed_search_give_the_same(tmp_path):
    from mcstudy.study.clusters.local import local_cluster

    starts = []

    @contextmanager
    def cluster():
        starts.append(1)
        with local_cluster(1) as client:
            yield client

    question = QUICK | {"rmse": 0.1, "between": (20, 400), "budget": 2200}
    serial = study().solve("n", **question)
    assert serial.replications.item() == 2200
    for _ in range(2):
        again = study().solve("n", **question | {"cluster": cluster, "output": tmp_path})
        pd.testing.assert_frame_equal(again, serial)
        assert len(starts) == 1
    with pytest.raises(StudyError, match="solve has only overwrite"):
        study(estimator=lambda x: {"mean": x[0]}).solve("n", output=tmp_path, **question)


def test_intervals_cover_at_their_level():
    *case, (answer,) = known.CASES["z test, effect size"]
    _, low, high, _ = np.transpose([known.searched(*case, seed) for seed in range(200)])
    assert np.mean((low <= answer) & (answer <= high)) >= 0.95 - 3 * (0.95 * 0.05 / 200) ** 0.5
    assert (high - low).max() <= 0.06 * 1.05 * answer


def test_a_jump_is_bracketed_and_a_flat_or_folded_measure_has_no_answer():
    jump = known.share(lambda x: 0.3 if x < 0.7 else 0.9)
    _, low, high, _ = known.searched(jump, 0.8, (0.0, 2.0), 1)
    assert 0.67 < low <= 0.7 <= high < 0.73
    for values in (lambda x: 0.8, lambda x: x**2):
        found = known.searched(lambda x, *_, f=values: Point(x, f(x), 0.01, 9), 0.8, (-2.0, 2.0), 1)
        assert math.isnan(found[0])


def both(data):
    return {"mean": data[0], "twice": 2 * data[0]}


@pytest.mark.parametrize(
    ("factor", "question", "message"),
    [
        ("n", {"rmse": 5}, r"no n at which rmse = 5.\n.*below.* 0\.4\d* ± .* at 5 and .* at 60"),
        ("n", {}, "needs one target"),
        ("n", {"rejection_rate": 80}, "between 0 and 1"),
        ("n", {"rsme": 1}, "Did you mean 'rmse'"),
        ("n", {"rmse": 0.2, "parameter": "man"}, "Did you mean 'mean'"),
        ("n", {"adjusted_power": 0.8}, "cannot be a target"),
        ("n", {"rmse": 1, "between": (9, 5)}, "a lower and a higher"),
        ("n", {"rmse": 1, "between": (0, 5)}, "whole number of at least 1"),
        ("sift", {"rmse": 1}, "Did you mean 'shift'"),
    ],
)
def test_refusals(factor, question, message):
    with pytest.raises(StudyError, match=message):
        study().solve(factor, **{"between": (5, 60)} | QUICK | question)


def test_one_of_several_parameters_must_be_chosen():
    several = study({"bare": lambda n, rng: (n,)}, both)
    with pytest.raises(StudyError, match=r"several parameters \(mean, twice\)"):
        several.solve("n", mean=9, between=(1, 9), **QUICK)
    assert several.solve("n", mean=9, between=(1, 9), parameter="twice", **QUICK).value.item() == 5


def test_a_model_that_replaced_the_grids_is_not_made_again():
    scenarios = dict.fromkeys(mcstudy.grid(normal, shift=[1]), stats.norm())
    with pytest.raises(StudyError, match="as `grid` made it"):
        study(scenarios).solve("shift", bias=0, between=(0, 1))
