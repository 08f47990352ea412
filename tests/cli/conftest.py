import sys

import pytest

EXPERIMENT = """
description: Means of normal samples
model: {_target_: tests.study.toys.Normal, mean: 1.0, sd: 2.0}
estimator:
  average: {_target_: tests.study.toys.average}
  trimmed: {_target_: tests.study.toys.trimmed, cut: 2}
n: 10
replications: 12
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working directory with the user's experiment `toy` in mine/."""
    (tmp_path / "mine/experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/toy.yaml").write_text(EXPERIMENT)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return tmp_path
