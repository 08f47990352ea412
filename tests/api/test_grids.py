import pickle

import numpy as np
import pytest
from scipy import stats

from mcstudy import Draw, Study, StudyError, grid
from mcstudy.laws import Normal


def shifted(n, rng, shift, sd=1, **others):
    return Draw(rng.normal(shift, sd, n), {"mean": shift})


def plain(n, rng, shift):
    return rng.normal(shift, 1, n)


def run(scenarios, output=None, estimators=None):
    estimators = estimators or {"mean": lambda x: {"mean": x.mean()}}
    study = Study(scenarios=scenarios, n=5, estimators=estimators, replications=3)
    return study.run(output, cluster="serial", progress=False)


def test_names_ignore_order_types_and_constants():
    names = ["sd=1,shift=0", "sd=2,shift=0", "sd=1,shift=0.5", "sd=2,shift=0.5"]
    assert list(grid(shifted, shift=np.array([0, 0.5]), sd=range(1, 3), tag="a")) == names
    assert set(grid(shifted, sd=(np.float32(1), 2.0), shift=[0, 0.5])) == set(names)
    assert list(grid(shifted, shift=0)) == ["base"]


def test_factors_outlive_merging_filtering_and_pickling():
    first, second = grid(shifted, shift=[0, 1], a=[True]), grid(shifted, shift=[2], a=[False])
    merged = {k: x for k, x in {**first | second}.items() if "shift=1" not in k}
    ds = run(pickle.loads(pickle.dumps(dict.fromkeys(merged))) | merged)
    assert ds["shift"].values.tolist() == [0, 2] == ds.truth.values.ravel().tolist()
    assert ds["a"].values.tolist() == [True, False]


def test_the_values_are_the_models():
    assert grid(stats.norm, loc=[3], scale=2)["loc=3"].std() == 2
    assert grid(Normal, mu=[3], sigma=2)["mu=3"].params == {"mu": 3, "sigma": 2}


@pytest.mark.parametrize(
    "exclude",
    [
        [{"shift": 0.0, "sd": [1, 2]}, {"sd": 2}],
        lambda shift, sd: shift == 0 or sd == 2,
        lambda **levels: levels != {"shift": 1, "sd": 1},
    ],
)
def test_exclusion(exclude):
    assert list(grid(shifted, exclude, shift=[0, 1], sd=[1, 2])) == ["sd=1,shift=1"]


def test_an_excluded_model_is_never_made():
    assert list(grid(Normal, [{"sigma": -1}], mu=0, sigma=[-1, 1])) == ["sigma=1"]


def test_a_store_gives_its_factors_back(tmp_path):
    run(grid(Normal, mu=[0, 1], sigma=1), tmp_path / "a", ["mle"])
    ds = Study.from_store(tmp_path / "a").run(cluster="serial", progress=False)
    assert ds["mu"].values.tolist() == [0, 1]


@pytest.mark.parametrize(
    "model, levels, cause",
    [
        (shifted, {"shift": 0, "bias": [1]}, "variable of the store"),
        (shifted, {"shift": 0, "n": [1]}, r"Study\(n="),
        (shifted, {"shift": 0, "n": 1}, "gives a model its n"),
        (shifted, {"shift": [1, 1.0]}, "twice"),
        (shifted, {"shift": [np.nan]}, "not NaN"),
        (shifted, {"shift": [{1, 2}]}, "must be a number"),
        (shifted, {"shift": []}, "no levels"),
        (shifted, {"sd": [1]}, "missing .* 'shift'"),
        (shifted, {"shift": [1], "exclude": [{"shift": 1}]}, "leaves none"),
        (shifted, {"shift": [1], "exclude": [{"shift": 2}]}, "unknown level of shift"),
        (shifted, {"shift": [1], "exclude": lambda shif: True}, "Did you mean 'shift'"),
        (shifted, {"shift": [1], "exclude": "shift"}, "list of mappings"),
        (plain, {"shif": [1]}, "Did you mean 'shift'"),
        (Normal, {"mu": 0, "sigma": [-1]}, "scenario 'sigma=-1'"),
        (stats.norm, {"mu": [0]}, "'mu'"),
        (stats.norm(), {"loc": [0]}, "a function or a class"),
    ],
)
def test_mistakes(model, levels, cause):
    with pytest.raises(StudyError, match=cause):
        grid(model, **levels)


def test_a_factory_with_defaults_for_n_and_rng_stays_a_factory():
    def factory(mean, n=3, rng=None):
        return Normal(mu=mean, sigma=1)

    assert grid(factory, mean=[2]) == {"mean=2": Normal(mu=2, sigma=1)}
