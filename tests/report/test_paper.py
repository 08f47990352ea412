"""The paper's table and paragraph, against figures taken from the fits by hand."""

import csv
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from markdown_it import MarkdownIt
from scipy import stats

from mcstudy import Draw, Estimate, Study, StudyError, from_table, grid, variants
from mcstudy.cli import main
from mcstudy.report import frame, methods, write
from tests.report import hostile
from tests.report.test_formats import Page
from tests.study.store.test_released_stores import unpack

LAYOUT = {"rows": ["sd", "estimator"], "columns": ["measure", "n"]}
CAPTION = r"=A1 <b>100%</b> \input{x} *a*"


def shifted(n, rng, sd):
    return Draw(rng.normal(1, sd, n), truth={"loc": 1.0}, hidden=rng.normal(1, sd))


def trimmed(x, ordered, share):
    return Estimate({"loc": stats.trim_mean(ordered, share)}, extra={"top": ordered[-1]})


def fragile(x):
    if x[0] > 3:
        raise ValueError("too large")
    return Estimate({"loc": np.median(x)})


def miss(fit, draw):
    return (fit.params["loc"] - draw.hidden) ** 2


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("paper") / "study.zarr"
    Study(
        scenarios=grid(shifted, sd=[2, 0.5]),
        n=[10, 40],
        estimators=variants(trimmed, share=[0.2, 0]) | {"median": fragile},
        shared={"ordered": np.sort},
        scores={"miss": miss},
        replications=30,
        seed=7,
    ).run(path, cluster="serial")
    return path


@pytest.fixture(scope="module")
def ds(store):
    return xr.open_zarr(store).load()


@pytest.fixture(scope="module")
def errors(ds):
    """By sd, estimator and n."""
    fits = (ds.estimate - 1).to_dataframe("error").reset_index()
    return fits.groupby(["sd", "estimator", "n"]).error


def written(ds, path, measures=("bias", "rmse"), **layout):
    write(ds, path, measures, **layout)
    return path.read_text(encoding="utf-8")


def test_a_frame_is_what_pandas_makes_of_the_fits(ds, errors):
    found = frame(ds, ["rmse", "bias"], **LAYOUT)
    rmse = errors.agg(lambda x: (x**2).mean() ** 0.5)
    expected = pd.concat({"rmse": rmse, "bias": errors.mean()}, axis=1, names=["measure"]).unstack()
    expected = expected.loc[[(sd, e) for sd in (0.5, 2) for e in ds.estimator.values]]
    pd.testing.assert_frame_equal(found, expected, check_index_type=False)


def test_a_frame_has_errors_and_labels(ds, errors):
    labels = {"bias": "Bias", "sd": "σ", "sd=2": "wide", "median": "Med", "unused": "x"}
    found = frame(ds, ["bias"], **LAYOUT, labels=labels, mcse=True)
    expected = {"value": errors.mean()[2, "median", 40], "mcse": errors.sem()[2, "median", 40]}
    assert found.loc["wide", "Med"]["Bias", 40].to_dict() == pytest.approx(expected)
    assert found.index.names == ["σ", "estimator"]


@pytest.mark.parametrize(
    "layout",
    [{}, {"rows": ["n"]}, {"rows": "measure"}, {"columns": []}, {"rows": ["share"]}]
    + [{"rows": ["scenario"], "columns": [x]} for x in ("share", "estimator", "parameter", "sd")],
    ids=str,
)
def test_no_layout_drops_or_averages_a_figure(ds, tmp_path, layout):
    expected = np.sort(np.append(ds.bias, ds.extra_mean.sel(output="miss")))
    found = frame(ds, ["bias", "miss"], **layout).to_numpy()
    assert np.sort(found[~np.isnan(found)]) == pytest.approx(expected)
    written(ds, tmp_path / "t.csv", ["bias", "miss"], **layout, mcse=False)
    cells = pd.read_csv(tmp_path / "t.csv").iloc[:, -1 - found.shape[1] : -1]
    assert cells.to_numpy() == pytest.approx(found, nan_ok=True)


def test_options_are_axes_and_scores_and_outputs_are_measures(ds):
    found = frame(ds, ["miss", "top"], rows=["n", "sd"], columns=["measure", "share"])
    assert found.columns.names == ["measure", "estimator", "share"]
    assert list(found["miss"]) == [("trimmed", 0), ("trimmed", 0.2), ("median", "")]
    fits = ds.extra.sel(scenario="sd=2", n=10, estimator="trimmed(share=0.2)")
    for name in ("miss", "top"):
        expected = fits.sel(output=name).mean().item()
        assert found.loc[10, 2][name, "trimmed", 0.2] == pytest.approx(expected)
    alone = frame(ds.drop_sel(estimator="median"), ["miss"], rows=["n", "sd"], columns=["share"])
    assert alone.equals(found["miss"]["trimmed"].set_axis([0, 0.2], axis=1))


def test_levels_may_be_tuples_or_none():
    def model(n, rng, shape):
        return Draw(rng.normal(size=n), truth={"loc": 0.0})

    scenarios, estimators = grid(model, shape=[(1, 2), None]), {"median": fragile}
    ds = Study(scenarios=scenarios, n=5, estimators=estimators, replications=3).run(
        cluster="serial"
    )
    assert list(frame(ds, ["bias"], rows=["shape"]).index) == ["(1, 2)", "None"]
    assert "differed in shape ((1, 2) and None)" in methods(ds)


@pytest.mark.parametrize("ending", [".md", ".html", ".tex"])
def test_a_table_has_its_figures_in_order_and_owns_up_to_failures(ds, errors, tmp_path, ending):
    path = (tmp_path / "t").with_suffix(ending)
    text = written(ds, path, ["bias"], **LAYOUT, digits=3, labels={"median": "Med"}, caption="Why")
    keys = [(sd, e, n) for sd in (0.5, 2) for e in ds.estimator.values for n in (10, 40)]
    expected = [f"{x[key]:z.3f}" for key in keys for x in (errors.mean(), errors.sem())]
    assert re.findall(r"-?\d\.\d{3}\b", text) == expected
    assert f"{(ds.status == 6).sum().item()} for Med" in text and "Why" in text


def test_digits_may_differ_by_measure_and_never_claim_an_exact_figure(ds, tmp_path):
    written(ds, tmp_path / "t.csv", digits={"rmse": 1})
    found, exact = pd.read_csv(tmp_path / "t.csv"), frame(ds, ["bias", "rmse"])
    assert list(found["RMSE"]) == list(exact["rmse"].round(1))
    assert list(found["bias"]) == pytest.approx(list(exact["bias"]))
    assert found["RMSE mcse"].between(0, 0.05, "neither").any() and found["RMSE mcse"].all()


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"rows": ["shar"]}, "axis 'shar'.*share"),
        ({"rows": ["n"], "columns": ["n"]}, "n is given twice"),
        ({"digits": -1}, "digits"),
        ({"digits": {"rsme": 2}}, "measure 'rsme'"),
        ({"labels": ["a"]}, "labels must map"),
    ],
)
def test_a_bad_layout_is_named_and_writes_nothing(ds, tmp_path, layout, message):
    with pytest.raises(StudyError, match=message):
        write(ds, tmp_path / "t.md", **layout)
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def marked_up():
    return hostile.run()


HOSTILE = {"rows": ["scenario", "estimator"], "columns": ["parameter", "measure"]}
HOSTILE |= {"labels": {"bias": hostile.MESSAGE}, "caption": CAPTION}
TEXTS = [hostile.SCENARIO, hostile.ESTIMATOR, hostile.PARAMETER, hostile.MESSAGE, CAPTION]


@pytest.mark.parametrize("name", ["t.md", "t.html"])
def test_users_text_is_no_markup(marked_up, tmp_path, name):
    source = written(marked_up, tmp_path / name, **HOSTILE)
    page = Page(MarkdownIt().enable("table").render(source) if name == "t.md" else source)
    assert [x for x in TEXTS if x not in page.text] == []
    assert "table" in page.tags and not page.tags & {"script", "b", "img", "a", "em", "code"}


def test_users_text_is_no_formula_or_command(marked_up, tmp_path):
    rows = csv.reader(written(marked_up, tmp_path / "t.csv", **HOSTILE).splitlines())
    fields = [x for row in rows for x in row]
    assert all(x in " ".join(fields) for x in TEXTS)
    assert not any(x.startswith(("=", "@", "+")) for x in fields)
    latex = written(marked_up, tmp_path / "t.tex", **HOSTILE)
    assert latex.isascii() and not re.search(r"\\(input|nosuch|end\{document)|\d%", latex)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_hostile_wide_and_long_tables_compile_within_the_margins(ds, marked_up, tmp_path):
    many = ["bias", "rmse", "mad", "mse", "miss", "top", "runtime"]
    written(marked_up, tmp_path / "a.tex", **HOSTILE | {"rows": ["estimator"]})
    written(ds, tmp_path / "b.tex", many, **LAYOUT)
    written(ds, tmp_path / "c.tex", many, rows=["measure"], caption="Long")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{array,booktabs}"
        r"\begin{document}\input{a}\input{b}\input{c}\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and not re.search("Overfull|too large", done.stdout), done.stdout


def test_the_command_has_the_same_table_and_paragraphs(ds, store, tmp_path, capsys):
    command = ["report", str(store), "--measures", "bias", "rmse"]
    flags = "--rows sd estimator --columns measure n --labels sd=2=wide --digits bias=2 --caption C"
    assert main([*command, *flags.split(), "--output", str(tmp_path / "a.md")]) == 0
    layout = LAYOUT | {"labels": {"sd=2": "wide"}, "digits": {"bias": 2}, "caption": "C"}
    assert (tmp_path / "a.md").read_text() == written(ds, tmp_path / "b.md", **layout)
    assert main([*command, *flags.split(), "--no-mcse", "--methods"]) == 0
    out = capsys.readouterr().out
    assert "wide" in out and "parentheses" not in out and methods(ds, ["bias", "rmse"]) in out
    assert main([*command, "--digits", "two"]) == main([*command, "--labels", "x"]) == 2


def test_the_paragraphs_give_the_design_in_order(ds, errors):
    text, failed = methods(ds), (ds.status == 6).sum(["replication", "estimator"])
    facts = [
        "3 methods",
        "shifted(...)",
        "sd (0.5 and 2)",
        "n = 10 and 40",
        "loc (true value 1)",
        "2 variants of trimmed and median",
        "share (0 and 0.2)",
        "shared step ordered",
        "scored by miss",
        "30 replications",
        f"{errors.sem().max():.2g} for bias",
        f"Of 360 fits, {failed.sum().item()} ({failed.sum().item() / 360:.1%}) failed",
        f"at most {failed.max().item() / 30:.1%}",
        "left out of the measures",
        f"NumPy {np.__version__}",
        "seed 7",
    ]
    assert re.search(".*".join(map(re.escape, facts)), text, re.DOTALL), text
    part = methods(ds.sel(n=[10], estimator=["trimmed(share=0)"]))
    assert "None of the 60 fits failed" in part and "variants" not in part and "n = 10." in part


def test_the_page_has_the_paragraphs(ds, tmp_path, undrawn):
    part = ds.sel(n=[10], scenario=["sd=2"])
    page = Page(written(part, tmp_path / "r.html", None))
    assert [x for x in methods(part).split("\n\n") if x not in page.text] == []


@pytest.mark.parametrize("name", ["format_1", "format_2"])
def test_released_stores_have_paragraphs_and_tables(tmp_path, name):
    old = xr.open_zarr(unpack(name, tmp_path))
    facts = ["TSS(alpha=0.5, delta=1, lam=1)", "n = 50 and 100", "None of the 24 fits failed"]
    assert [x for x in facts if x not in methods(old)] == []
    found = frame(old, ["bias"], rows=["n"], columns=["estimator", "parameter"])
    expected = old.estimate.sel(n=50, estimator="mle", parameter="alpha").values.mean() - 0.5
    assert found.loc[50]["mle", "alpha"] == pytest.approx(expected)


def test_results_made_elsewhere_claim_no_seed_and_count_their_failures():
    fits = pd.DataFrame({"rho": [0, 0, 1, 1], "replication": [0, 1, 0, 1]})
    ds = from_table(fits.assign(estimate=[1, 2, np.nan, 4]), truth=1, factors=["rho"])
    text = methods(ds)
    assert "Of 4 fits, 1 (25.0%) failed" in text and "rho (0 and 1)" in text
    assert "no seed" in text and "replaced" not in text and "sample size" not in text
    assert frame(ds, ["bias"])["bias"].to_dict() == {0: 0.5, 1: 3}
