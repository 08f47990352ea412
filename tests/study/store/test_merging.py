"""Parts of a study, and merging, against the store of one run."""

import json
import logging
import os
import subprocess
import sys
import warnings
from itertools import chain

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import mcstudy
from mcstudy import Draw, Estimate, Study, StudyError, merge
from mcstudy.cli import main
from mcstudy.study.parts import Part

QUIET = {"cluster": "serial", "progress": False}
TIMES = ("seconds", "runtime")


def model(n, rng, sd):
    mean = rng.integers(2) if sd > 1 else 1  # a small part may see only one of these
    return Draw(rng.normal(mean, sd, n), {"mean": mean, "sd": sd}, null=bool(mean == 0))


def careful(x):
    if x[0] > 2.5:
        raise ValueError("too large")
    if x[0] < -1:
        warnings.warn("low", stacklevel=1)
    return Estimate(
        {"mean": x.mean()}, x.std() / len(x) ** 0.5, df=len(x) - 1, extra={"top": max(x)}
    )


def noisy(x, rng):
    return {"mean": np.median(x) + rng.normal(), "sd": x.std()}


def study(**changes):
    arguments = {
        "scenarios": mcstudy.grid(model, sd=[1, 3]),
        "n": [5, 9],
        "estimators": {"careful": careful, "noisy": noisy},
        "replications": 23,
    }
    return Study(**arguments | changes)


def files(path):
    return {x.relative_to(path).as_posix(): x.read_bytes() for x in path.rglob("*") if x.is_file()}


def in_parts(folder, numbers, of, **changes):
    for k in numbers:
        study(**changes).run(folder / f"{k}.zarr", part=(k, of), **QUIET)
    return [folder / f"{k}.zarr" for k in numbers]


def assert_same(path, other):
    ours, theirs = (xr.open_zarr(x).load() for x in (path, other))
    ours, theirs = (x.drop_vars([k for k in x if k.startswith(TIMES)]) for x in (ours, theirs))
    xr.testing.assert_equal(ours, theirs)
    assert json.loads(ours.attrs["config"]) == json.loads(theirs.attrs["config"])


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "whole.zarr"
    study().run(path, **QUIET)
    return path


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(1, 40), st.integers(1, 30), st.integers(1, 7))
def test_shares_are_even_and_make_up_the_study(replications, of, cells):
    sizes = {f"s{k}": [10] for k in range(cells)}
    shares = [Part(k + 1, of).shares(sizes, replications) for k in range(of)]
    for cell in shares[0]:
        assert list(chain(*(x[cell] for x in shares))) == list(range(replications))
        assert np.ptp([len(x[cell]) for x in shares]) <= 1
    assert np.ptp([sum(map(len, x.values())) for x in shares]) <= 1


@pytest.mark.parametrize("of", [3, 12])
def test_merged_parts_are_the_files_of_one_run(of, whole, tmp_path):
    parts = in_parts(tmp_path, range(1, of + 1), of)
    before = list(map(files, parts))
    ds = merge(parts[::-1], tmp_path / "merged")
    assert list(map(files, parts)) == before and (ds.completed == 23).all()
    assert_same(tmp_path / "merged", whole)
    ours, theirs = files(tmp_path / "merged"), files(whole)
    assert ours.keys() == theirs.keys()
    chunks = [x for x in ours if x[-1].isdigit() and not x.startswith(TIMES)]
    assert len(chunks) > 50 and not [x for x in chunks if ours[x] != theirs[x]]


def test_more_parts_than_fits(tmp_path):
    small = {"replications": 2, "n": 5}
    study(**small).run(tmp_path / "one", **QUIET)
    merge(in_parts(tmp_path, range(1, 7), 6, **small), tmp_path / "merged")
    assert_same(tmp_path / "merged", tmp_path / "one")


def test_missing_parts_are_named_and_a_run_finishes_them(whole, tmp_path, caplog):
    in_parts(tmp_path / "parts", [1, 4], 5)
    with caplog.at_level(logging.INFO):
        merge([tmp_path / "parts"], tmp_path / "merged")
        assert "Missing: parts 2/5, 3/5, 5/5." in caplog.text
        merge(in_parts(tmp_path, [3], 5), tmp_path / "merged")
        assert "Missing: parts 2/5, 5/5." in caplog.text
        study().run(tmp_path / "3.zarr", part=(3, 5), **QUIET)
        assert ": 0 fits to do" in caplog.text
        study().run(tmp_path / "merged", **QUIET)
    assert "74 fits to do, 110 stored" in caplog.text
    assert_same(tmp_path / "merged", whole)


def test_other_scenarios_estimators_and_replications(whole, tmp_path):
    pieces = [
        {"replications": 7},
        {"scenarios": mcstudy.grid(model, sd=[1])},
        {"scenarios": mcstudy.grid(model, sd=[3]), "estimators": {"noisy": noisy}},
        {"estimators": {"careful": careful}, "n": [9, 5]},
    ]
    for k, changes in enumerate(pieces):
        study(**changes).run(tmp_path / str(k), **QUIET)
    merge([tmp_path / str(k) for k in range(4)], tmp_path / "merged")
    assert_same(tmp_path / "merged", whole)


def test_blocks_of_other_lengths(tmp_path):
    wide = {"scenarios": {"s": lambda n, rng: Draw(rng.normal(size=n), {"b": np.zeros(n)})}, "n": 3}
    first, second = {"a": lambda x: {"b": x}}, {f"e{k}": lambda x: {"b": -x} for k in range(4)}
    study(**wide, estimators=first, replications=5000).run(tmp_path / "a", **QUIET)
    study(**wide, estimators=second, replications=1100).run(tmp_path / "b", **QUIET)
    ds = merge([tmp_path / "a", tmp_path / "b"], tmp_path / "merged")
    for name in "ab":
        own = xr.open_zarr(tmp_path / name).estimate
        xr.testing.assert_equal(ds.estimate.sel(own.coords), own)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"seed": 2}, "seed: stored 1, now 2"),
        ({"level": 0.9}, "level"),
        ({"estimators": {"noisy": lambda x: {"mean": 0}}}, "estimator 'noisy'"),
        ({"scenarios": {"sd=1": lambda n, rng: rng.normal(size=n)}}, "scenario 'sd=1'"),
    ],
)
def test_other_settings_or_code_are_refused_by_name(changes, cause, whole, tmp_path):
    study(**changes).run(tmp_path / "other", **QUIET)
    with pytest.raises(StudyError, match=cause):
        merge([whole, tmp_path / "other"], tmp_path / "merged")
    assert not (tmp_path / "merged").exists()


def test_stores_that_differ_on_a_fit_add_nothing_to_the_output(tmp_path, monkeypatch):
    estimators = {"e": lambda x: {"mean": x[0] + float(os.environ["SHIFT"]) * (len(x) > 5)}}
    for shift, replications in (("0", 3), ("1", 8)):
        monkeypatch.setenv("SHIFT", shift)
        study(estimators=estimators, replications=replications).run(tmp_path / shift, **QUIET)
    before = xr.open_zarr(tmp_path / "0").load()
    with pytest.raises(StudyError, match="'e' has another estimate"):
        merge([tmp_path / "1"], tmp_path / "0")
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "0"), before)


def test_a_damaged_part_gives_what_is_sound(whole, tmp_path, caplog):
    parts = in_parts(tmp_path, [1, 2], 2)
    (parts[1] / "estimate/0.0.0.0.0").write_bytes(b"cut")
    merge(parts, tmp_path / "merged")
    assert "fits are left out" in caplog.text and "Unfinished: part 2/2." in caplog.text
    study().run(tmp_path / "merged", **QUIET)
    assert_same(tmp_path / "merged", whole)


def test_your_measures_come_with_the_next_run(tmp_path, caplog):
    measures = {"mae": lambda fits: abs(fits.estimate - fits.truth).mean("replication")}
    assert "mae" not in merge(in_parts(tmp_path, [1, 2], 2, measures=measures), tmp_path / "m")
    assert "your measures (mae)" in caplog.text
    ours, theirs = (study(measures=measures).run(x, **QUIET).mae for x in (tmp_path / "m", None))
    xr.testing.assert_equal(ours, theirs)


def test_mistakes(whole, tmp_path):
    for part, cause in (((4, 3), "no part 4 of 3"), ((0, 3), "number"), ("3", "3/10"), (3, "3/10")):
        with pytest.raises(StudyError, match=cause):
            study().run(part=part, **QUIET)
    with pytest.raises(StudyError, match="precision"):
        study(precision={"bias": 1}).run(part=(1, 2), **QUIET)
    with pytest.raises(StudyError, match="would change the input"):
        merge([whole], whole)
    with pytest.raises(StudyError, match="no store at"):
        merge([whole, tmp_path / "none"], tmp_path / "merged")


def test_parts_from_a_shell_need_no_dask(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = ["+experiment=tss_n100", "estimator=[mle]", "replications=6"]
    code = (
        "import sys; from mcstudy.cli import main; main(); assert 'distributed' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, *words, "part=1/2"], check=True)
    assert main([*words, "part=2/2", "cluster=serial"]) == 0
    assert "Part 2/2 is done" in capsys.readouterr().out
    assert main(["merge", "results/tss_n100.parts", "--output", "merged.zarr"]) == 0
    assert "6 replications" in capsys.readouterr().out
    assert main([*words, "cluster=serial"]) == 0
    assert_same("merged.zarr", "results/tss_n100.zarr")
    assert main(["replay", "merged.zarr", "--replication=4"]) == 0


def shifted(n, rng):
    return Draw(rng.normal(size=n), {"mean": float(os.environ["SHIFT"]) / n})


def test_a_truth_that_differs_only_between_parts_is_refused(tmp_path, monkeypatch):
    own = {"scenarios": {"shifted": shifted}, "estimators": {"noisy": noisy}, "replications": 40}
    for k in (1, 2):
        monkeypatch.setenv("SHIFT", str(k))
        study(n=5, **own).run(tmp_path / f"{k}.zarr", part=(k, 2), **QUIET)
    with pytest.raises(StudyError, match=r"always has the true mean 0\.4 .* always 0\.2"):
        merge([tmp_path / "1.zarr", tmp_path / "2.zarr"], tmp_path / "both.zarr")

    study(n=10, **own).run(tmp_path / "larger.zarr", **QUIET)  # a truth may depend on n
    merge([tmp_path / "2.zarr", tmp_path / "larger.zarr"], tmp_path / "both.zarr")
