"""One table for many cases, and the choice of measures."""

import csv
import json
import re

import numpy as np
import pytest
import xarray as xr
from markdown_it import MarkdownIt

import mcstudy
from mcstudy.cli import main
from mcstudy.report import table, write
from mcstudy.report.cells import cells, varying
from mcstudy.report.digits import with_error
from tests import inner
from tests.report import designs, hostile
from tests.report.test_formats import Page, written
from tests.study import toys

LEVELS = ["<script>a</script> | *b*", r"=1 & 50% \input{x}"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("compact") / "tests.zarr"
    designs.two_tests(path)
    return path


@pytest.fixture(scope="module")
def ds(path):
    return xr.open_zarr(path, chunks=None).load()


@pytest.fixture(scope="module")
def pure():
    return designs.pure_test(LEVELS)


def percent(share, mcse):
    return (
        f"{share * 100:.0f}" if share in (0, 1) else with_error(100 * share, 100 * mcse).split()[0]
    )


def shifted(by):
    return lambda x: {"mean": x.mean() + by}


def body(printed):
    """The rows of the first table of the cases."""
    lines = printed.split("; seed", 1)[1].split("-\n", 1)[1].splitlines()
    return lines[: next(k for k, x in enumerate(lines) if not x or x[0].isupper())]


def test_72_cases_take_a_line_each_and_every_rate_is_in_its_row(ds):
    printed = table(ds)
    assert len(printed.splitlines()) <= 100 and max(map(len, printed.splitlines())) <= 100
    assert printed == inner.table_after_a_run(ds)
    assert not re.search("Cramér|bound", printed) and "Largest Monte Carlo" in printed
    levels, seen = [], set()
    for line in body(printed):
        words = line.split()
        own = words[:-8]  # the two tests share their bias and RMSE
        levels = levels[: 4 - len(own)] + list(map(float, own))
        shift, sd, ratio, n = levels
        one = ds.sel(n=n, scenario=(ds["shift"] == shift) & (ds.sd == sd) & (ds.ratio == ratio))
        rates = zip(
            one.rejection_rate.values.flat, one.rejection_rate_mcse.values.flat, strict=True
        )
        assert words[-2:] == [percent(*x) + "†" * (shift == 0) for x in rates]
        seen.add(tuple(levels))
    assert len(seen) == 72


def test_errors_are_shown_where_they_fit_and_a_narrow_table_stacks_the_estimators(ds):
    first = ds.isel(scenario=0, n=0, estimator=0, parameter=0)
    assert with_error(first.rmse, first.rmse_mcse) in " ".join(body(table(ds, 200))[0].split())
    eight = toys.run(n=[10, 11, 12, 13, 14], estimators={f"mean{k}": shifted(k) for k in range(8)})
    narrow = table(eight.sel(parameter=["mean"]), 80, ["bias", "rmse"])
    assert len(body(narrow)) == 5 * 8 and max(map(len, narrow.splitlines())) <= 80


def test_rejections_are_size_or_power_by_the_null_value(ds):
    one = ds.sel(scenario=ds["shift"] == 0.5).isel(scenario=[0], n=[0])
    assert "power, in %" in table(one)
    config = json.loads(ds.attrs["config"]) | {"null": {"difference": 0.5}}
    assert "size, in %" in table(one.assign_attrs(config=json.dumps(config)))
    assert not re.search("size|power|rejections", table(toys.run()))


def test_a_pure_test_has_only_what_applies(pure):
    printed = " ".join(table(pure, 200).split())
    assert not re.search("bias|RMSE|coverage|true|size|power|95", printed)
    warned = int((pure.warning != "").sum())
    first = pure.isel(scenario=0, n=0, estimator=0).squeeze()
    said = [
        "rejections mean z",
        "Tests are at the 10% level",
        f"sign warned in {warned} fits",
        "ties <b>",
    ]
    said += [with_error(first.extra_mean, first.extra_mean_mcse)]
    said += [f"sign failed: {int((pure.status == 6).sum())} error"]
    assert [x for x in said if printed.count(x) != 1] == []


@pytest.mark.parametrize("name", ["r.md", "r.html"])
def test_levels_and_warnings_stay_text(pure, tmp_path, name, undrawn):
    source = written(pure, tmp_path / name)
    page = Page(MarkdownIt().enable("table").render(source) if name == "r.md" else source)
    assert [x for x in [*LEVELS, r"ties <b> & 100% \bad"] if x not in page.text] == []
    assert not page.tags & {"script", "b", "em"} and "Cramér" not in page.text


def test_latex_rows_have_all_their_columns_and_each_page_its_levels(ds, pure, tmp_path):
    assert r"\input" not in written(pure, tmp_path / "r.tex")
    pieces = re.findall(
        r"tabular\}\{(\w+)\}(.*?)\\bottomrule", written(ds, tmp_path / "r.tex"), re.S
    )
    assert len(pieces) > 2
    for columns, piece in pieces:
        for row in (line for line in piece.splitlines() if line.endswith(r"\\")):
            spanned = sum(int(k) - 1 for k in re.findall(r"multicolumn\{(\d+)", row))
            assert row.count("&") + 1 + spanned == len(columns)
        assert all(map(str.strip, piece.split("\\midrule\n")[1].split("&")[:4]))


def test_csv_has_the_factors_and_the_outputs(pure, tmp_path):
    rows = list(csv.DictReader(written(pure, tmp_path / "r.csv").splitlines()))
    assert list(rows[0])[-2:] == ["notes", "shape"]
    assert {row["shape"] for row in rows} == {LEVELS[0], "'" + LEVELS[1]}
    means = [
        float(x["value"]) for x in rows if (x["measure"], x["parameter"]) == ("extra_mean", "z")
    ]
    assert means == pure.extra_mean.values.ravel().tolist()
    assert (
        sum(int(x["value"]) for x in rows if x["measure"] == "warned") == (pure.warning != "").sum()
    )


def test_the_user_chooses_the_measures(ds, path, tmp_path, capsys):
    assert main(["report", str(path), "--measures", "mad", "relative_efficiency"]) == 0
    printed = capsys.readouterr().out
    assert "MAD" in printed and "RMSE" not in printed.split(" cases: ")[1]
    assert "no figure for relative_efficiency" in printed
    with pytest.raises(mcstudy.StudyError, match=r"unknown measure 'rsme'\. Did you mean 'rmse'"):
        write(ds, tmp_path / "r.csv", measures=["rsme"])
    assert not (tmp_path / "r.csv").exists()
    write(ds, tmp_path / "r.csv", measures=["se_ratio"])
    rows = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    ratios = [float(row["value"]) for row in rows if row["measure"] == "se_ratio"]
    np.testing.assert_allclose(ratios, (ds.model_se / ds.empirical_se).values.ravel())


def test_a_long_vector_runs_down_the_page_and_an_outdated_measure_is_withheld():
    def drawn(n, rng):
        b = rng.normal(size=14)
        return mcstudy.Draw(b + rng.normal(size=(n, 14)), truth={"b": b})

    ds = designs.run(
        scenarios={"v": drawn},
        n=[10],
        estimators={"mean": lambda x: {"b": x.mean(0)}},
        replications=20,
        measures={"mae": lambda fits: abs(fits.estimate - fits.truth).mean("replication")},
    )
    rows = body(table(ds))
    assert len(rows) == 14
    last = ds.isel(parameter=-1).squeeze()
    assert " ".join(rows[-1].split()).endswith(with_error(last.mae, last.mae_mcse))
    np.testing.assert_array_equal(cells(ds)[0].fits().truth[0], ds.drawn_truth.squeeze())
    fewer = table(ds.isel(replication=slice(10)))
    assert fewer.count("mae") == 1 and "Not shown: mae" in fewer


def test_scenarios_without_factors_go_by_name_and_weakness_is_said_once():
    ds = toys.run(
        scenarios={f"s{k}": hostile.Model() for k in range(5)},
        estimators={"mean": lambda x: {hostile.PARAMETER: x.mean()}},
    )
    assert varying(cells(ds)) == {"scenario": [f"s{k}" for k in range(5)]}
    printed = table(ds)
    assert printed.count("2.11‡") == 5 and printed.count("learned in 5 of 5 cases") == 1
    assert re.search("median +MAD", printed) and not re.search("bias +RMSE", printed)
    assert table(ds, measures=["full"]).count("weakly identified in 5 of 5 cases") == 1
    assert "0 replications" in table(ds.assign(status=ds.status * 0))
