import numpy as np
import pytest

from mcstudy import fit
from mcstudy.laws import from_convention
from mcstudy.processes import TAR1, TemperedAR1


def paper(family, rho, lam, beta):
    return from_convention(family, "bhootna", {"rho": rho, "lambda": lam, "beta": beta})


@pytest.mark.parametrize("family", [TAR1, TemperedAR1])
@pytest.mark.parametrize("case", [(0.9, 1, 0.5), (0.8, 2, 0.7), (0.75, 1.5, 0.9)])
def test_bhootnas_cases_are_recovered(family, case):
    process = paper(family, *case)
    fits = [fit(process.rvs(10_000, rng=s), family, "cls_moments_published") for s in range(60)]
    for name in ("rho", "alpha", "lam"):
        errors = np.array([result.params[name] for result in fits]) - process.params[name]
        assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(60)


def test_two_roots_are_reported_and_the_third_cumulant_chooses():
    x = paper(TemperedAR1, 0.5, 0.1, 0.5).rvs(1_000_000, rng=1)
    result = fit(x, TemperedAR1, "cls_moments", scale="paper")
    assert result.params["alpha"] == pytest.approx(0.5, abs=4 * result.stderr["alpha"])
    assert result.message.startswith("two roots")
    other = result.message.partition(";")[0].split()[-1]
    assert float(other) == pytest.approx(0.755, abs=0.02)


def test_no_root_is_reported():
    x = np.random.default_rng(2).uniform(1, 2, 500).cumsum() % 7 + 50
    result = fit(x, TemperedAR1, "cls_moments")
    assert result.status == "no_solution"
    assert np.isnan(result.stderr["alpha"])


@pytest.mark.parametrize(("method", "lam"), [("cls_moments", 1), ("tail_index", 0)])
def test_the_unit_does_not_matter(method, lam):
    x = paper(TAR1, 0.5, lam, 0.6).rvs(5000, rng=3)
    base, scaled = (fit(values, TAR1, method).params for values in (x, 0.005 * x))
    changes = {"delta": base["delta"] * 0.005 ** base["alpha"], "lam": base["lam"] / 0.005}
    assert scaled == pytest.approx(base | changes, rel=1e-6)


@pytest.mark.parametrize("names", [["rho"], ["alpha"], ["delta"], ["lam"], ["alpha", "delta"]])
def test_fixed_parameters_are_held(names):
    process = TAR1(rho=0.6, alpha=0.5, delta=1, lam=2)
    fixed = {name: process.params[name] for name in names}
    result = fit(process.rvs(100_000, rng=4), TAR1, "cls_moments", fixed=fixed)
    for name, truth in process.params.items():
        assert abs(result.params[name] - truth) <= 4.5 * result.stderr[name]
        assert (result.stderr[name] == 0) == (name in names)


def test_a_threshold_selects_the_tail():
    x = paper(TAR1, 0.5, 0, 0.5).rvs(10_001, rng=5)
    cut = np.sort(x[1:] - 0.5 * x[:-1])[-1001:-999].mean()
    by_share = fit(x, TAR1, "tail_index", tail=0.1, fixed={"rho": 0.5})
    assert fit(x, TAR1, "tail_index", threshold=cut, fixed={"rho": 0.5}).params == by_share.params
    with pytest.raises(ValueError, match="holds 0 values"):
        fit(x, TAR1, "tail_index", threshold=1e300)


@pytest.mark.parametrize("family", [TAR1, TemperedAR1])
def test_intervals_cover_where_rare_jumps_carry_the_cumulants(family):
    process = paper(family, 0.75, 1.5, 0.9)
    fits = [fit(process.rvs(1000, rng=s), family, "cls_moments") for s in range(200)]
    for name, truth in process.params.items():
        covered = [low <= truth <= high for low, high in (f.conf_int()[name] for f in fits)]
        assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)


@pytest.mark.parametrize("family", [TAR1, TemperedAR1])
def test_the_models_errors_are_the_estimates_spread(family):
    process = family(rho=0.4, alpha=0.4, delta=3, lam=2)
    fits = [fit(process.rvs(8000, rng=s), family, "cls_moments") for s in range(150)]
    for name in process.params:
        spread = np.std([result.params[name] for result in fits], ddof=1)
        error = np.median([result.stderr[name] for result in fits])
        assert error == pytest.approx(spread, rel=3 / np.sqrt(2 * 150))
