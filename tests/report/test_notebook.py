"""A session in a real Jupyter kernel, which is started once because that is the slow part."""

import base64
import copy
import json
import pickle
import re
from html import escape
from pathlib import Path

import pytest
import yaml
from jupyter_client import KernelManager

import mcstudy
from mcstudy import report
from mcstudy.report.formats import html
from tests.report import hostile

OUTPUTS = ("stream", "display_data", "update_display_data", "execute_result", "error")
STUDY = f"""
import sys, time
import mcstudy
from mcstudy import report

def model(n, rng):
    return mcstudy.Draw(rng.normal(size=n), truth={{{hostile.PARAMETER!r}: 0}})

def mean(x):
    return {{{hostile.PARAMETER!r}: x.mean()}}

def fragile(x):
    if x[0] > 1:
        raise ArithmeticError({hostile.MESSAGE!r})
    return mean(x[:2])

def slow(x):
    time.sleep(0.02)
    return mean(x)

def study(*estimators, replications=30):
    return mcstudy.Study(
        scenarios={{{hostile.SCENARIO!r}: model}},
        estimators={{f.__name__: f for f in estimators}},
        n=20,
        replications=replications,
    )
"""


class Notebook:
    def __init__(self, manager, client):
        self._manager, self._client = manager, client

    def run(self, code, interrupt_at=None):
        """A cell's outputs as (kind, content). One that matches `interrupt_at` interrupts it."""
        outputs = []

        def receive(message):
            nonlocal interrupt_at
            if message["msg_type"] in OUTPUTS:
                outputs.append((message["msg_type"], message["content"]))
                if interrupt_at and re.search(interrupt_at, str(message["content"])):
                    interrupt_at = None
                    self._manager.interrupt_kernel()

        self._client.execute_interactive(
            code, output_hook=receive, stop_on_error=False, timeout=300
        )
        return outputs

    def shown(self, code):
        """A cell's only output, by media type."""
        outputs = self.run(code)
        assert [kind for kind, _ in outputs] == ["execute_result"], outputs
        return outputs[0][1]["data"]

    def value(self, code):
        return json.loads(self.shown(code)["text/plain"].lower())


@pytest.fixture
def notebook(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))  # without the developer's own settings
    monkeypatch.setenv("PYTHONPATH", str(Path(mcstudy.__file__).parents[1]))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    manager = KernelManager(ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json"))
    manager.kernel_spec_manager.kernel_dirs = []  # so the kernel is this Python
    manager.start_kernel(cwd=tmp_path, extra_arguments=["--HistoryManager.enabled=False"])
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=300)
        yield Notebook(manager, client)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def bar(outputs):
    """The successive texts of a progress bar, which must be the only output."""
    kinds = [kind for kind, _ in outputs]
    assert kinds == ["display_data"] + ["update_display_data"] * (len(kinds) - 1), outputs
    assert len({content["transient"]["display_id"] for _, content in outputs}) == 1
    return [content["data"]["text/plain"] for _, content in outputs]


def test_a_session_in_a_kernel(notebook):
    assert notebook.run(STUDY) == []
    texts = bar(notebook.run("ds = study(mean, fragile).run()"))
    failed = notebook.value("int(ds.estimate.isnull().sum())")
    assert failed > 0
    assert texts[0].startswith("0/60 fits") and texts[-1].startswith(f"60/60 fits, {failed} failed")
    assert notebook.run("again = study(mean, fragile).run(cluster='serial', progress=False)") == []
    assert notebook.value("again.estimate.equals(ds.estimate)")

    table, verdict = notebook.shown("report.table(ds)"), notebook.shown("report.verdict(ds)")
    printed = "".join(content["text"] for _, content in notebook.run("print(report.table(ds))"))
    assert table["text/plain"] + "\n" == printed
    style, body = table["text/html"].split("<style>")[1].split("</style>")
    assert all(rule.strip().startswith(".mcstudy ") for rule in style.split("}")[:-1])
    numbers = re.compile(r"\d+\.\d+")
    assert numbers.findall(body) == numbers.findall(table["text/plain"]) != []
    assert "<table" in body and escape(hostile.SCENARIO) in body and escape(hostile.MESSAGE) in body
    for page in (body, verdict["text/html"]):
        assert escape(hostile.PARAMETER) in page
        assert not re.search("<script|<img|<b>", page)
    status = notebook.shown("report.status(ds)")
    assert status.keys() == {"text/plain"} and status["text/plain"].startswith("60 of 60 fits")

    notebook.run("from mcstudy.report import market_plots, plots")
    plots = "plots.box_plot(ds)", "market_plots.series_plot({'x': [1, 3, 2]})"
    for setup in ("assert 'matplotlib.pyplot' not in sys.modules", "plt.close(plt.figure())"):
        assert notebook.run(setup) == []
        for code in plots:
            assert base64.b64decode(notebook.shown(code)["image/png"]).startswith(b"\x89PNG")
        notebook.run("import matplotlib.pyplot as plt")

    code = "study(slow, replications=5000).run('long.zarr', workers=2)"
    outputs = notebook.run(code, interrupt_at="left")
    texts = bar([x for x in outputs if "display" in x[0]])
    assert any(text.endswith("left") for text in texts) and texts[-1].endswith("gone")
    assert outputs[-1][1]["ename"] == "Interrupted"
    notebook.run("import xarray as xr")
    kept = notebook.value("int(xr.open_zarr('long.zarr', chunks=None).estimate.count())")
    assert 0 < int(texts[-1].split("/")[0].replace(",", "")) <= kept < 5000


def test_outside_a_notebook_they_are_plain(monkeypatch):
    monkeypatch.setattr(html, "fragment", lambda _: pytest.fail("HTML was made"))
    ds = hostile.run()
    for made, plain in ((report.table, str), (report.status, str), (report.verdict, list)):
        result = made(ds)
        assert isinstance(result, plain) and repr(result) == repr(plain(result))
        assert yaml.safe_dump(result) == yaml.dump(result) == yaml.dump(plain(result))
        copies = pickle.loads(pickle.dumps(result)), json.loads(json.dumps(result))
        for other in (*copies, copy.deepcopy(result)):
            assert type(other) is plain and other == result
