"""What Windows does, as far as any system can show it. tests/windows/run.sh runs the real thing."""

import io
import sys

import pandas as pd
import pytest

import mcstudy
from mcstudy import report
from mcstudy.cli.app import _unquoted
from mcstudy.cli.config import load
from mcstudy.study.run import outcome


@pytest.mark.parametrize(
    ("word", "output"),
    [
        ("output=C:\\new\\x.zarr\\", "C:\\new\\x.zarr\\"),
        ("output=\\\\host\\it's\\", "\\\\host\\it's\\"),
        ("output='C:\\a b\\'", "C:\\a b\\"),
        ('output=C:\\a b"', "C:\\a b"),  # typed as "output=C:\a b\"
    ],
)
def test_a_path_may_end_in_a_backslash(word, output):
    assert load([word]).output == output


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("'n=[10,20]' 'estimator=[mle, cgmm]' -m", ["n=[10,20]", "estimator=[mle, cgmm]", "-m"]),
        ("n='[10, 20]' fixed='{mu: 0}'", ["n=[10, 20]", "fixed={mu: 0}"]),
        ("report 'a b.zarr' --output it's.md", ["report", "a b.zarr", "--output", "it's.md"]),
        ("description='a, b' output=it's n=5", ["description='a, b'", "output=it's", "n=5"]),
    ],
)
def test_quotes_that_cmd_passes_on_are_dropped(line, words):
    assert _unquoted(line.split()) == words


@pytest.mark.parametrize("text", [report.table, lambda ds: report.verdict(ds)[0]])
def test_a_table_can_be_printed_into_a_cp1252_pipe(text, monkeypatch):
    frame = pd.DataFrame({"replication": range(4), "estimate": [0.9, 1.1, 1.3, 1.5]})
    ds = mcstudy.from_table(frame.assign(estimator="é"), truth={"α": 1})
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(shown := text(ds), flush=True)
    printed = pipe.buffer.getvalue().decode("cp1252")
    assert "α" in shown and "é" in printed and printed == shown.replace("α", "\\u03b1") + "\n"


@pytest.mark.parametrize(("busy", "asleep"), [(0.001, 0), (0.02, 0), (0.3, 0), (0.001, 1)])
def test_a_clock_that_ticks_still_times_quick_fits(busy, asleep, monkeypatch):
    tick, now = 1 / 64, {"wall": 0.0, "cpu": 0.0}
    monkeypatch.setattr(outcome, "_TICK_SECONDS", tick)
    monkeypatch.setattr(outcome, "perf_counter", lambda: now["wall"])
    clock = outcome.Clock(lambda: now["cpu"] // tick * tick, lambda: 0.0)
    for _ in range(50):
        clock.start()
        now["wall"] += busy + asleep
        now["cpu"] += busy
        assert clock.seconds() == pytest.approx(busy, abs=2 * tick if asleep else 1e-9)
