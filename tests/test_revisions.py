"""Results change only with a new revision. `python -m tests.test_revisions` adds missing pins."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from mcstudy import laws, processes
from mcstudy.estimators import METHODS, fit, method
from mcstudy.laws import CTS, NTS, TSS
from mcstudy.laws._core import drawing
from mcstudy.processes import TAR1, TemperedAR1
from tests.laws.cases import defaults_beyond, fits_laws

FILE = Path(__file__).with_name("revisions.json")
ADD = "`python -m tests.test_revisions`"
SIDES = {"delta_plus": 1, "delta_minus": 0.7, "lam_plus": 1, "lam_minus": 2, "mu": 0.1}
MODELS = {
    "tss": TSS(alpha=0.5, delta=1, lam=1),
    "tss heavy": TSS(alpha=0.7, delta=8, lam=2),
    "tss spiked": TSS(alpha=0.05, delta=0.05, lam=1),
    "centred_tss": laws.CentredTSS(alpha=0.6, delta=1, lam=1),
    "centred_tss wild": laws.CentredTSS(alpha=1.5, delta=1, lam=1),
    "cts": CTS(alpha=0.6, **SIDES),
    "cts wild": CTS(alpha=1.5, **SIDES),
    "cts spiked": CTS(alpha=0.05, **SIDES | {"delta_plus": 0.05, "delta_minus": 0.05}),
    "cgmy": laws.CGMY(alpha=0.8, delta=1, lam_plus=1, lam_minus=2, mu=0),
    "gts": laws.GTS(alpha_plus=0.4, alpha_minus=1.3, **SIDES),
    "bilateral_gamma": laws.BilateralGamma(**SIDES),
    "variance_gamma": laws.VarianceGamma(delta=2, lam_plus=1, lam_minus=2, mu=0),
    "nts": NTS(alpha=0.5, beta=0.3, delta=1, lam=1, mu=0),
    "nts spiked": NTS(alpha=0.05, beta=0.3, delta=0.05, lam=1, mu=0),
    "tar_innovation": laws.TARInnovation(rho=0.5, alpha=0.5, delta=1, lam=1),
    "stable": laws.Stable(alpha=1.5, beta=0.3, sigma=1, mu=0),
    "normal": laws.Normal(mu=1, sigma=2),
    "student_t": laws.StudentT(nu=4, mu=1, sigma=2),
    "skew_t": laws.SkewT(nu=5, lam=-0.3, mu=1, sigma=2),
    "nig": laws.NIG(alpha=1.5, beta=-0.5, delta=1, mu=0),
    "gh": laws.GH(lam=1.3, alpha=1.5, beta=-0.5, delta=1, mu=0),
    "mts": laws.MTS(alpha=0.8, delta=1, lam_plus=1, lam_minus=2, mu=0),
    "kr": laws.KR(alpha=1.3, k_plus=1, k_minus=2, r_plus=1, r_minus=0.5, p_plus=2, p_minus=1, mu=0),
    "rdts": laws.RDTS(alpha=0.8, delta=1, lam_plus=1, lam_minus=2, mu=0),
    "tar1": TAR1(rho=0.5, alpha=0.5, delta=0.3, lam=1),
    "tar1 untempered": TAR1(rho=0.5, alpha=0.6, delta=0.3, lam=0),
    "tempered_ar1": TemperedAR1(rho=0.5, alpha=0.5, delta=0.3, lam=1),
    "tempered_ar1 untempered": TemperedAR1(rho=0.5, alpha=0.6, delta=0.3, lam=0),
}
MODELS |= defaults_beyond(MODELS.values(), laws.FAMILIES | processes.FAMILIES)
# What is fixed, so that the rest is well identified and rounding cannot move it far.
LAW_FITS = {"tss": (), "nts": ("alpha", "mu"), "cts": ("alpha", "delta_minus", "lam_minus")}
# The families without an exponent, whose derivatives are finite differences.
OPEN_FITS = {
    "mle": {
        "student_t": (),
        "skew_t": (),
        "nig": (),
        "gh": ("lam",),
        "mts": ("alpha",),
        "kr": ("alpha", "p_plus", "p_minus"),
        "rdts": ("alpha",),
    },
    "pmle": {"nig": ()},
    "gmm": {"nig": ()},
    "cgmm": {"student_t": ()},
    "gmc6": {"nig": ()},
    "msq_foq": {"skew_t": ()},
}
PROCESS_FITS = {"tar1": (), "tempered_ar1": ()}
UNTEMPERED_FITS = {"tar1 untempered": ("lam",), "tempered_ar1 untempered": ("lam",)}
# A search stops within about 5e-4 standard errors of its optimum; a table is good to 1e-10 in u.
ESTIMATE_IN_ERRORS, ERROR, OBJECTIVE, DRAW = 1e-3, 1e-3, 1e-5, 1e-7


def fitted(name, case, fixed, **options):
    model = MODELS[case]
    x = model.rvs(1000, rng=1, method="inversion@1")
    result = fit(x, type(model), name, fixed={p: model.params[p] for p in fixed}, **options)
    values = {p: (v, result.stderr[p]) for p, v in result.params.items() if p not in fixed}
    if isinstance(model, laws.Law):
        values["quantile_0.05"] = result.estimand("quantile_0.05")
    return {"status": str(result.status), "objective": result.objective, "values": values}


def drawn(sampler, case):
    """The first and last draws, and a bounded sum that moves with any in between."""
    try:
        x = MODELS[case].rvs(500, rng=1, method=sampler)
    except ValueError as error:
        if "does not apply" not in str(error):
            raise
        return None
    return [x[0], x[1], x[-1], np.abs(np.arctan(x)).mean()]


def method_cases(name):
    if fits_laws(name):
        fits = LAW_FITS | OPEN_FITS.get(name, {})
    else:
        fits = UNTEMPERED_FITS if name == "tail_index" else PROCESS_FITS
    cases = {case: partial(fitted, name, case, fixed) for case, fixed in fits.items()}
    if name == "mle":
        cases |= {case: partial(fitted, name, case, ()) for case in ("stable", "variance_gamma")}
        cases |= {case: partial(fitted, name, case, ()) for case in PROCESS_FITS}
        cases["cts free"] = partial(fitted, name, "cts", ())
    if "paths" in method(name).options:
        cases["tss simulated"] = partial(fitted, name, "tss", (), paths=3, rng=2)
    return cases


def all_cases():
    """For each name@revision, what computes the result of each case."""
    cases = {f"{name}@{method(name).revision}": method_cases(name) for name in METHODS}
    for name, latest in drawing.REVISIONS.items():
        for key in (f"{name}@{k}" for k in range(1, latest + 1)):
            cases[key] = {case: partial(drawn, key, case) for case in MODELS}
    return cases


def same_fit(new, old):
    def near(a, b, rtol=0.0, atol=0.0):
        return np.isclose(a, b, rtol, atol, equal_nan=True)

    def same_value(estimate, error, pinned, pinned_error):
        slack = ESTIMATE_IN_ERRORS * pinned_error if np.isfinite(pinned_error) else 0
        return near(estimate, pinned, DRAW, slack) and near(error, pinned_error, ERROR)

    return (
        (new["status"], new["values"].keys()) == (old["status"], old["values"].keys())
        and near(new["objective"], old["objective"], OBJECTIVE, 1e-8)
        and all(same_value(*new["values"][p], *pin) for p, pin in old["values"].items())
    )


def same_draws(new, old):
    """A sampler may come to serve a law that it refused: no store holds such draws."""
    return old is None or (new is not None and np.allclose(new, old, rtol=DRAW, atol=0))


def check(key, pins):
    name, _, revision = key.partition("@")
    if name in METHODS:
        same = same_fit
        remedy = f"If that is meant, set the method's `revision` to {int(revision) + 1}"
    else:
        same = same_draws
        remedy = (
            "Stores rely on these draws: restore them, make the change a new revision "
            "(see mcstudy/laws/_core/drawing.py)"
        )
    for case, compute in all_cases()[key].items():
        assert case in pins.get(key, {}), f"{key} has no pin for {case!r}: run {ADD}."
        new, old = compute(), pins[key][case]
        assert same(new, old), (
            f"{key} changed on {case!r}: {old} is now {new}. {remedy}, and run {ADD}."
        )


def add_missing(file):
    pins = json.loads(file.read_text()) if file.exists() else {}
    for key, cases in all_cases().items():
        for case, compute in cases.items():
            if case not in pins.setdefault(key, {}):
                text = json.dumps(compute())
                pins[key][case] = json.loads(text, parse_float=lambda x: float(f"{float(x):.10g}"))
                print(f"pinned {key} on {case}")
    blocks = (
        f'"{key}": {{\n' + ",\n".join(f'  "{c}": {json.dumps(v)}' for c, v in pin.items()) + "\n}"
        for key, pin in pins.items()
    )
    file.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


@pytest.mark.parametrize("key", all_cases())
def test_results_change_only_with_the_revision(key):
    check(key, json.loads(FILE.read_text()))


def test_every_family_and_sampler_is_covered():
    families = {*laws.FAMILIES.values(), *processes.FAMILIES.values()}
    assert families == {type(model) for model in MODELS.values()}
    sources = [m._innovations() if hasattr(m, "innovation") else m for m in MODELS.values()]
    offered = {k if "@" in k else f"{k}@1" for source in sources for k in source._samplers()}
    offered |= {f"auto@{k}" for k in drawing.CHOICES}
    pins = json.loads(FILE.read_text())
    listed = {key for key in all_cases() if key.partition("@")[0] not in METHODS}
    assert offered == listed, "drawing.REVISIONS must give each sampler's latest revision"
    assert all(any(pins[key].values()) for key in listed), "add a model that the sampler serves"


@pytest.fixture
def revised(monkeypatch):
    """Revision 2 of `inversion` for TSS, which gives zeros, and of `auto`, which chooses it."""
    samplers = TSS._samplers
    second = {"inversion@2": lambda: lambda size, rng: np.zeros(size)}
    monkeypatch.setattr(TSS, "_samplers", lambda law: samplers(law) | second)
    monkeypatch.setitem(drawing.REVISIONS, "inversion", 2)
    monkeypatch.setitem(drawing.REVISIONS, "auto", 2)
    monkeypatch.setitem(drawing.CHOICES, 2, lambda law: ["inversion@2"])
    yield
    drawing.prepared.cache_clear()


@pytest.mark.parametrize("name", ["auto", "inversion"])
def test_a_new_revision_leaves_the_old_one_runnable(revised, name):
    assert [drawing.sampler_revision(name + end) for end in ("", "@1", "@2")] == [2, 1, 2]
    for sampler in (name, f"{name}@2"):
        assert not MODELS["tss"].rvs(3, 1, sampler).any()
    assert drawn(name, "nts") == drawn(f"{name}@1", "nts")  # a family that did not change
    pins = json.loads(FILE.read_text())
    check(f"{name}@1", pins)
    with pytest.raises(AssertionError, match=f"{name}@2 has no pin"):
        check(f"{name}@2", pins)


@pytest.mark.parametrize("sampler", ["auto@2", "rejection@0", "inversion@", "ridout@one"])
@pytest.mark.parametrize("case", ["tss", "tar1"])
def test_an_unknown_revision_is_named(case, sampler):
    with pytest.raises(ValueError, match=r"has no revision .* it has: 1$"):
        MODELS[case].rvs(3, 1, sampler)


@pytest.mark.parametrize("name", ["cgmm", "gmm"])
def test_a_published_variant_keeps_its_revision(monkeypatch, name):
    before = method(f"{name}_published").revision
    monkeypatch.setattr(type(method(name)), "revision", 99)
    assert (method(name).revision, method(f"{name}_published").revision) == (99, before)
    assert "revision" not in method(name).options


def test_adding_pins_replaces_none(tmp_path):
    pins = json.loads(FILE.read_text())
    pins["auto@1"]["tss"][0] *= 1.000001
    removed = pins["auto@1"].pop("nts")
    (file := tmp_path / "pins.json").write_text(json.dumps(pins))
    add_missing(file)
    pins = json.loads(file.read_text())
    assert same_draws(pins["auto@1"]["nts"], removed)
    with pytest.raises(AssertionError, match=r"auto@1 changed on 'tss'.*new revision"):
        check("auto@1", pins)


if __name__ == "__main__":
    add_missing(FILE)
