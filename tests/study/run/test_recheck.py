"""What only computing stored fits again can show, and `keep`, which rests on that."""

import json
import time
from functools import partial

import numpy as np
import pytest
import xarray as xr

from mcstudy import Draw, Estimate, StudyError, report
from mcstudy.cli import main
from mcstudy.study.run import outcome, recheck
from mcstudy.study.store import blocks, layout
from mcstudy.study.store.contents import Contents
from tests.study import toys
from tests.study.store.test_redo import SERIAL, kept, ours
from tests.study.store.test_store import contents


@pytest.fixture
def knob(tmp_path):
    """A number in a file, which no description of the code shows."""
    file = tmp_path / "knob"
    file.write_text("0")
    return file


def read(file):
    return float(file.read_text())


def refused(store, knob, match, study):
    """It resumes until the knob is turned, and then leaves the store alone."""
    study().run(store, **SERIAL)
    study().run(store, **SERIAL)
    files = contents(store)
    knob.write_text("1")
    with pytest.raises(StudyError, match=match):
        study().run(store, **SERIAL)
    assert contents(store) == files


@pytest.mark.parametrize("slow", [False, True])
@pytest.mark.parametrize("varying", [0, 1])
def test_a_drawn_truth_is_compared(tmp_path, knob, varying, slow, monkeypatch, caplog):
    def model(n, rng):
        return Draw(x := rng.normal(size=n), {"mean": varying * x[0] + read(knob)})

    if slow:
        monkeypatch.setattr(outcome.Clock, "seconds", lambda self: 1e4)
    said = r"(?s)scenario 's': .* the true value of mean was .*redo=\[s\]"
    refused(tmp_path / "store", knob, said, partial(toys.study, scenarios={"s": model}))
    assert ("too slow to check that its samples" in caplog.text) == slow


def test_a_stated_null_is_compared(tmp_path, knob):
    def model(n, rng):
        return Draw(rng.normal(size=n), {"mean": 0}, null=not read(knob))

    study = partial(toys.study, scenarios={"s": model})
    refused(tmp_path / "store", knob, "'s': .* null hypothesis of mean no longer holds", study)


def test_a_null_that_comes_or_goes_is_a_change(tmp_path, knob):
    def model(n, rng):
        return Draw(rng.normal(size=n), {"mean": 0}, null=True if read(knob) else None)

    study = partial(toys.study, scenarios={"s": model})
    refused(tmp_path / "store", knob, "'s': .* the Draw now states the null of mean", study)


def test_the_truth_of_an_estimand_is_compared(tmp_path, knob):
    estimands = {"mean": lambda law: law.mean() + read(knob)}
    study = partial(ours, estimators={"e": toys.average}, estimands=estimands)
    refused(tmp_path / "store", knob, "'base': the true value of mean was", study)
    ds = study().run(tmp_path / "store", redo="base", **SERIAL)
    toys.assert_same_results(ds, study().run(**SERIAL))


@pytest.mark.parametrize("kind", ["beside", "extra only", "score", "score only"])
def test_outputs_are_compared_but_not_times(tmp_path, knob, kind):
    def estimator(x):
        if kind == "score only":
            return [x[0], x[1]]
        extra = {"elapsed": time.perf_counter(), "k": x[0] + (kind != "score") * read(knob)}
        if kind == "beside":
            return Estimate({"mean": x.mean()}, extra=extra | {"t": time.perf_counter()})
        return Estimate({} if kind == "extra only" else {"mean": x.mean()}, extra=extra)

    scores = {"loss": lambda answer, draw: draw.data[0] + read(knob)} if "score" in kind else {}
    study = partial(toys.study, estimators={"e": estimator}, scores=scores)
    refused(tmp_path / "store", knob, f"'e': .* the output {'loss' if scores else 'k'} was", study)


def test_a_rounded_time_that_repeats_only_warns(tmp_path, knob, caplog):
    estimators = {"e": lambda x: Estimate({"mean": x.mean()}, extra={"cpu_ms": read(knob)})}
    toys.run(tmp_path / "store", estimators=estimators)
    knob.write_text("16")
    toys.run(tmp_path / "store", estimators=estimators)
    assert caplog.text.count("the output cpu_ms was 0, and is now 16") == 1


@pytest.mark.parametrize(("changed", "seconds"), [(1, 1e-4), (16, 1.0)])
def test_every_scenario_is_drawn_again(tmp_path, monkeypatch, changed, seconds):
    def model(n, rng, file):
        return Draw(rng.normal(read(file), size=n), {"mean": 0})

    monkeypatch.setattr(outcome.Clock, "seconds", lambda self: seconds)  # 1 s outruns the budget
    files = [tmp_path / f"{k}.txt" for k in range(17)]
    for file in files:
        file.write_text("0")
    scenarios = {f"s{k}": partial(model, file=file) for k, file in enumerate(files)}
    study = partial(toys.study, scenarios=scenarios, estimators={"e": toys.average}, replications=5)
    refused(tmp_path / "store", files[changed], f"of scenario 's{changed}'", study)


def test_fits_are_found_wherever_they_begin(tmp_path, knob, monkeypatch):
    monkeypatch.setattr(layout, "block_length", lambda sizes, planned: 8)
    store, estimators = tmp_path / "store", {"e": lambda x: {"mean": x.mean() + read(knob)}}
    toys.run(store, estimators=estimators)
    held = Contents.read(store)
    for block in list(blocks.read_blocks(held, (0, 0)))[:2]:
        block.discard(block.values["status"] != 0)
        blocks.write_block(held, block, discarding=True)
    held = Contents.read(store)
    design = recheck.repeatability.with_probes(toys.study(estimators=estimators)._design)
    check = recheck.Recheck(design, recheck.Redo(), None, True, True)
    check(held, recheck.Clearance(recheck.Redo()))
    knob.write_text("1")
    with pytest.raises(StudyError, match="in replication 19 of"):
        check(held, recheck.Clearance(recheck.Redo()))


def code(text):
    names = {"np": np, "Draw": Draw, "Estimate": Estimate}
    exec(text, names)
    return names["f"]


PLAIN = "def f(x):\n return {'mean': x.mean()}"
CHATTY = "def f(x):\n print(end='')\n return {'mean': x.mean()}"


def edited(text, replications=300, **changes):
    estimators = {"mine": code(text), "other": toys.average}
    return toys.study(estimators=estimators, replications=replications, **changes)


def test_a_harmless_edit_is_kept_and_every_report_says_so(tmp_path, capsys):
    store = tmp_path / "store"
    before = edited(PLAIN, 30, n=[10, 20]).run(store, **SERIAL)
    study = edited(CHATTY, 40, n=[10, 20])
    with pytest.raises(StudyError, match=r'keep=\[mine\] \(in Python, keep=\["mine"\]\)'):
        study.run(store, **SERIAL)
    after = study.run(store, keep=["mine"], **SERIAL)
    assert kept(before, after).all()
    toys.assert_same_results(after, study.run(**SERIAL))
    study.run(store, keep=["mine"], **SERIAL)
    ds = study.run(store, **SERIAL)
    (record,) = json.loads(xr.open_zarr(store).config)["kept"]
    changes = ["the function f was edited"]
    assert record == {"kind": "estimator", "name": "mine", "changes": changes, "rechecked": 60}
    assert main(["report", str(store)]) == 0
    for text in (report.table(ds), report.methods(ds), capsys.readouterr().out):
        assert "(the function f was edited). They were kept, as a recheck of 60" in " ".join(
            text.split()
        )
    assert "recheck" not in report.table(ds.sel(estimator=["other"]))
    assert "recheck" not in report.table(study.run(store, redo="mine", keep="mine", **SERIAL))


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("return {'mean': x.mean() + (x[0] > 5.5)}", "the estimate of mean was"),
        ("return Estimate({'mean': x.mean()}, extra={'k': 1})", "the output k was nan"),
        ("raise ValueError('oops')", "is now error"),
        ("return {'mean': x.mean() + np.random.default_rng().random()}", "cannot be checked"),
    ],
)
def test_an_edit_that_is_not_harmless_is_refused(tmp_path, body, said):
    edited(PLAIN).run(tmp_path, **SERIAL)
    files = contents(tmp_path)
    with pytest.raises(StudyError, match=said) as caught:
        edited(f"def f(x):\n {body}").run(tmp_path, keep="mine", **SERIAL)
    assert "keep=" not in str(caught.value) and contents(tmp_path) == files


def test_slow_fits_are_checked_at_their_extremes_and_errors(tmp_path, monkeypatch):
    monkeypatch.setattr(outcome.Clock, "seconds", lambda self: 100.0)
    fussy = "def f(x):\n assert x[0] < 5\n return {'mean': min(x.mean(), CAP)}\nCAP = "
    means = edited(fussy + "99").run(tmp_path, **SERIAL).estimate.sel(estimator="mine")
    second = np.sort(means.values[np.isfinite(means.values)])[-2]
    with pytest.raises(StudyError, match="the estimate of mean was"):
        edited(fussy + str(second)).run(tmp_path, keep="mine", **SERIAL)
    with pytest.raises(StudyError, match="the status was error, and is now ok"):
        edited(PLAIN).run(tmp_path, keep="mine", **SERIAL)
    ds = edited(PLAIN).run(tmp_path, keep="mine", redo="error", **SERIAL)
    toys.assert_same_results(ds, edited(PLAIN).run(**SERIAL))
    assert 20 <= json.loads(ds.config)["kept"][0]["rechecked"] <= 23


def test_keep_accepts_no_setting_and_no_scenario_unseen(tmp_path):
    both = {"base": toys.Normal(), "b": toys.Normal()}
    edited(PLAIN, 5, scenarios=both).run(tmp_path, **SERIAL)
    for changes, said in [
        ({"seed": 2}, "seed: stored 1"),
        ({"level": 0.9}, "level: stored"),
        ({"scenarios": both | {"base": toys.Normal(sd=2 + 1e-12)}}, "params.sd"),
        ({}, "cannot compute any stored fit of scenario 'b'"),
    ]:
        with pytest.raises(StudyError, match=said) as caught:
            edited(CHATTY, 5, **changes).run(tmp_path, keep=["mine", "base"], **SERIAL)
        assert "keep=" not in str(caught.value)
    with pytest.raises(StudyError, match="name in keep: 'error'"):
        edited(PLAIN).run(tmp_path, keep="error", **SERIAL)


def test_an_edit_of_a_model_is_kept_if_its_samples_and_truth_stay(tmp_path):
    def study(extra="", shift=0, truth=0):
        draw = f"Draw(rng.normal({shift}, size=n), {{'mean': {truth}}})"
        return toys.study(scenarios={"s": code(f"def f(n, rng):\n {extra}\n return {draw}")})

    before = study().run(tmp_path, **SERIAL)
    with pytest.raises(StudyError, match="'s': its samples seem to have changed"):
        study(shift=1).run(tmp_path, keep="s", **SERIAL)
    with pytest.raises(StudyError, match="true value of mean was 0, and is now 1"):
        study(truth=1).run(tmp_path, keep="s", **SERIAL)
    after = study("print(end='')").run(tmp_path, keep="s", **SERIAL)
    assert kept(before, after).all() and "fits of scenario 's' are older" in report.table(after)


def test_keep_is_a_key_that_names_all_variants(tmp_path, monkeypatch, capsys):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/e.yaml").write_text(
        "model: {_target_: tests.study.toys.Normal}\n"
        "estimator: {cut: {_target_: tests.study.toys.trimmed}}\n"
        "variants: {cut: {cut: [1, 2]}}\nn: 10\nreplications: 5\n"
    )
    words = ["+experiment=e", f"--config-dir={tmp_path}", f"output={tmp_path}/s", "cluster=serial"]
    assert main(words) == 0
    edit = code("def f(x, cut=1):\n return {'mean': np.sort(x)[cut:-cut].mean()}")
    monkeypatch.setattr(toys, "trimmed", edit)
    assert main(words) == 2 and "keep=[cut]" in capsys.readouterr().err
    assert main([*words, "keep=[cut]"]) == 0
    assert capsys.readouterr().out.count("CAUTION: Some fits of estimator") == 2
