import io
import sys

import xarray as xr

from mcstudy.cli import main

TOY = ["+experiment=toy", "--config-dir", "mine", "cluster=serial"]
REPLAY = ["replay", "results/toy.zarr", "--replication"]


def test_a_named_method_replays_as_stored(capsys):
    assert main(["model=tss", "estimator=gmc3", "n=200", "replications=2", "cluster=serial"]) == 0
    capsys.readouterr()
    assert main(["replay", "results/study.zarr", "--replication", "1"]) == 0
    out = capsys.readouterr().out
    alpha = xr.open_zarr("results/study.zarr").estimate.sel(parameter="alpha", replication=1)
    assert out.count(repr(alpha.values.item())) == 2 and "identical to the store" in out


def test_a_users_code_is_found_again_and_a_change_shows(folder, monkeypatch, capsys):
    (folder / "mine/shifty.py").write_text("def first(x):\n    return {'mean': x[0]}\n")
    path = sys.path.copy()
    assert main([*TOY, "estimator.first._target_=shifty.first"]) == 0
    del sys.modules["shifty"]
    monkeypatch.setattr(sys, "path", path)
    monkeypatch.chdir(folder / "results")
    (folder / "mine/shifty.py").write_text("def first(x):\n    return {'mean': x[0] + 1}\n")
    assert main(["replay", "toy.zarr", "--replication=3"]) == 0
    del sys.modules["shifty"]
    out = capsys.readouterr().out
    assert (out.count("identical to the store"), out.count("DIFFERENT")) == (2, 1)


def test_an_exception_gives_its_traceback_and_the_debugger(monkeypatch, capsys):
    assert main([*TOY, "estimator.fussy._target_=tests.study.toys.fussy"]) == 0
    failed = xr.open_zarr("results/toy.zarr").status.sel(estimator="fussy").values.ravel() != 1
    capsys.readouterr()
    monkeypatch.setattr(sys, "stdin", io.StringIO("p ('size', x.size)\nquit\n"))
    assert main([*REPLAY, str(failed.argmax()), "--estimator=fussy", "--pdb"]) == 1
    out, err = capsys.readouterr()
    assert "('size', 10)" in out and "stored message: ArithmeticError" in out
    assert "in fussy" in err


def test_a_cell_that_the_store_lacks_is_a_mistake(capsys):
    assert main([*TOY, "n=[6,8]"]) == 0
    for words, message in [
        ("0", "give --n, one of: 6, 8"),
        ("0 --n 7", "unknown n 7"),
        ("12 --n 6", "from 0 to 11"),
        ("0 --n 6 --estimator trimed", "Did you mean 'trimmed'"),
        ("0 --n 6 --scenario other", "unknown scenario"),
    ]:
        assert main([*REPLAY, *words.split()]) == 2
        assert message in capsys.readouterr().err
    assert main([*TOY, "n=6", "estimator=average"]) == 0
    assert main([*REPLAY, "0", "--n=8", "--estimator=average"]) == 0
    assert main([*REPLAY, "0", "--n=8"]) == 2
    assert "did not name trimmed" in capsys.readouterr().err
