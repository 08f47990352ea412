import csv
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from markdown_it import MarkdownIt

from mcstudy.cli import main
from mcstudy.report import table, write
from mcstudy.report.digits import with_error
from tests.report import hostile
from tests.study import toys

NOTES = ["start=truth", "count=converged", "family nts", "nzokem", "weakly identified"]
NAMES = [hostile.SCENARIO, hostile.ESTIMATOR, hostile.PARAMETER, hostile.MESSAGE]


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.text, self.tags, self.addresses = "", set(), []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def ds():
    return hostile.run()


def written(ds, path):
    write(ds, path)
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["r.md", "r.html"])
def test_a_reader_sees_the_names_the_notes_and_the_figures(ds, tmp_path, name):
    source = written(ds, tmp_path / name)
    page = Page(MarkdownIt().enable("table").render(source) if name == "r.md" else source)
    one = ds.sel(estimator=hostile.ESTIMATOR).squeeze()
    figures = [with_error(one.mad, one.mad_mcse), f"{(one.status == 6).sum().item()} = ", "2.11"]
    assert [x for x in NAMES + NOTES + figures if x not in page.text] == []
    assert "table" in page.tags and not page.tags & {"script", "b", "link"}
    assert all(x.startswith(("#", "data:image/png")) for x in page.addresses)
    assert sum(x.startswith("data:") for x in page.addresses) == (2 if name == "r.html" else 0)


def test_the_terminal_has_the_same_notes(ds):
    assert [x for x in NOTES if x not in table(ds, 300)] == []


def test_csv_is_exact_and_holds_no_formula(ds, tmp_path):
    rows = list(csv.DictReader(written(ds, tmp_path / "r.csv").splitlines()))
    mine = {row["measure"]: row for row in rows if row["estimator"] == "'" + hostile.ESTIMATOR}
    one = ds.sel(estimator=hostile.ESTIMATOR).squeeze()
    bias = mine["bias"]
    assert (float(bias["value"]), float(bias["mcse"])) == (one.bias.item(), one.bias_mcse.item())
    assert (bias["parameter"], bias["cramer_rao"]) == ("'" + hostile.PARAMETER, "2.114")
    assert int(mine["failed"]["value"]) == (one.status == 6).sum() > 0
    assert [x for x in NOTES if x not in bias["notes"]] == []
    assert not any(field.startswith(("=", "@", "+")) for row in rows for field in row.values())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_wide_long_and_hostile_latex_compiles_within_its_margins(tmp_path):
    more = ["W" * 150, "".join(map(chr, range(33, 127))), *(f"θ_{k}" for k in range(6))]
    ds = hostile.run(more=more, others=["[x]", "*y", "long" * 40, *"abcdefghijkl"])
    source = written(ds, tmp_path / "r.tex")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "r.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    assert int(re.search(r"\((\d+) pages", done.stdout)[1]) > 1
    assert source.isascii() and source.count(r"\end{document}") == 1
    assert [x for x in [*NOTES, "$2.11$", r"\toprule"] if x not in source] == []


@pytest.mark.parametrize("name", ["r.md", "r.tex", "r.csv", "r.html"])
def test_a_study_that_has_not_begun_has_a_report(ds, tmp_path, name):
    source = written(ds.assign(status=ds.status * 0), tmp_path / name)
    assert ('"completed",0' if name == "r.csv" else "0 replications") in source


def test_a_page_of_a_partly_done_grid_without_standard_errors(tmp_path):
    scenarios = {f"s{k}": toys.Normal(mean=k) for k in range(6)}
    ds = toys.run(scenarios=scenarios, estimators={"plain": lambda x: {"mean": x.mean()}})
    ds = ds.assign(status=ds.status.where(ds.scenario != "s5", 0))
    page = Page(written(ds, tmp_path / "r.html"))
    assert "100 of 120 fits done" in page.text and "No fit gave an interval" in page.text


def test_the_command_writes_a_file_or_exits_with_2(tmp_path, capsys):
    toys.run(tmp_path / "s.zarr")
    command = ["report", str(tmp_path / "s.zarr"), "--output"]
    assert main([*command, str(tmp_path / "r.MD")]) == 0
    assert "| average |" in (tmp_path / "r.MD").read_text(encoding="utf-8")
    (tmp_path / "folder.csv").mkdir()
    for name, why in {"r.pdf": ".tex", "no/r.md": "no folder", "folder.csv": "cannot"}.items():
        assert main([*command, str(tmp_path / name)]) == 2
        assert why in capsys.readouterr().err
