"""The measures of many cells at once, against those of each series by itself."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from mcstudy import summarize
from mcstudy.analysis import measures
from mcstudy.study.measures import COUNTS, INPUTS, measure
from mcstudy.study.store import layout
from tests import inner

Z, NONE = 1.959963984540054, (np.nan, np.nan)
JACKKNIFED = ("empirical_se", "relative_error", "precision_gain")

# The other inputs, and their measures, have closed forms in test_any_study.py.
PLAIN = ("status", "estimate", "stderr", "lower", "upper", "seconds", "truth", "cramer_rao")
SUMMARIES = {k: x for k, x in layout.SUMMARIES.items() if not k.startswith(("extra", "law"))}


def random_fits(seed, length, hostile=0.1, shape=(3, 3, 2)):
    rng = np.random.default_rng(seed)
    sizes = dict(zip(("cell", "estimator", "parameter"), shape, strict=True), replication=length)
    fits = {}
    for name in PLAIN:
        x = rng.normal(size=[sizes[dim] for dim in ("cell", *INPUTS[name])])
        odd = rng.choice([np.nan, np.nan, np.inf, -np.inf, 0.0, 1e200], x.shape)
        fits[name] = np.where(rng.random(x.shape) < hostile, odd, x)
    fits["status"] = rng.choice(np.int8([0, 1, 1, 1, 1, 1, 2, 3, 6]), fits["status"].shape)
    fits["status"][0, -1] = 0  # an estimator that has not begun
    fits["lower"], fits["upper"] = -abs(fits["lower"]) + 0.1, abs(fits["upper"])
    return fits


def mean(x):
    return (x.mean(), x.std(ddof=1) / np.sqrt(x.size)) if x.size else NONE


def root(square, mcse):
    return np.sqrt(square), mcse / (2 * np.sqrt(square)) if mcse else 0.0


def share(hits):
    return hits.mean(), np.sqrt(hits.mean() * (1 - hits.mean()) / hits.size)


def median(x):
    if x.size < 2:
        return (x[0], np.nan) if x.size else NONE
    half = min(Z / 2 / np.sqrt(x.size), 0.5)
    low, middle, high = np.quantile(x, [0.5 - half, 0.5, 0.5 + half])
    ordered, k = np.sort(x), (x.size - 1) // 2
    if x.size > 2 and np.isclose(ordered[[k - 1, k + 1]], ordered[k], 1e-9, 0).any():
        ends = np.floor((x.size - 1) * (0.5 + np.array([-half, half]))).astype(int) + np.arange(2)
        return middle, abs(ordered[np.minimum(ends, x.size - 1)] - middle).max() / Z
    return middle, (high - low) / (4 * half * np.sqrt(x.size))


def jackknifed(statistic, *columns):
    """By leaving out each replication in turn."""
    if (size := len(columns[0])) < 2:
        return NONE
    rest = [statistic(*(np.delete(x, k) for x in columns)) for k in range(size)]
    return statistic(*columns), np.sqrt(size - 1) * np.std(rest)


def model_se(stderr):
    return np.sqrt(np.nanmean(stderr**2))


def one_series(x, stderr, lower, upper, first, truth, bound):
    """Of the replications that count."""
    has = ~np.isnan(lower) & ~np.isnan(upper)
    lower, upper = lower[has], upper[has]
    mse, model = mean((x - truth) ** 2), root(*mean(stderr[~np.isnan(stderr)] ** 2))
    efficiency, both = bound**2 / mse[0], np.isfinite(first)
    return {
        "bias": mean(x - truth),
        "relative_bias": mean((x - truth) / (truth or np.nan)),
        "mse": mse,
        "rmse": root(*mse),
        "mad": median(abs(x - truth)),
        "median": median(x),
        "coverage": NONE if np.isnan(truth) else share((lower <= truth) & (truth <= upper)),
        "bias_eliminated_coverage": share((lower <= x.mean()) & (x.mean() <= upper)),
        "rejection_rate": share((lower > 0) | (upper < 0)),
        "interval_width": mean(upper - lower),
        "empirical_se": jackknifed(lambda x: x.std(ddof=1), x),
        "mean": mean(x),
        "model_se": model,
        "relative_efficiency": (efficiency, efficiency * mse[1] / mse[0]),
        "relative_error": jackknifed(lambda x, s: model_se(s) / x.std(ddof=1) - 1, x, stderr),
        "precision_gain": jackknifed(lambda x, y: y.var() / x.var() - 1, x[both], first[both]),
    }


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 2, 3, 9, 140]),
    st.sampled_from([0, 0.01, 0.4]),
    st.sampled_from(list(COUNTS)),
)
def test_every_series_has_the_measures_of_the_plain_formulas(seed, length, hostile, count):
    fits = random_fits(seed, length, hostile)
    figures = measure(fits, count)
    assert set(figures) == set(SUMMARIES)
    for c, e, p in np.ndindex(figures["bias"].shape):
        status = fits["status"][c]
        admitted = status > 0 if count == "finite" else np.isin(status, [1, 2])
        if count == "common":
            admitted &= admitted[status.any(axis=1)].all(axis=0)
        estimates = np.where(admitted, fits["estimate"][c, :, p], np.nan)
        keep = np.isfinite(estimates[e])
        own = [fits[name][c, e, p][keep] for name in ("estimate", "stderr", "lower", "upper")]
        facts = fits["truth"][c, p], fits["cramer_rao"][c, p]
        for name, (value, mcse) in one_series(*own, estimates[0][keep], *facts).items():
            assert figures[name][c, e, p] == pytest.approx(value, 1e-9, 1e-12, nan_ok=True), name
            if name in JACKKNIFED and not (
                keep.sum() > 3 and np.isfinite(mcse) and abs(value) < 1e9
            ):
                continue  # a variance of two values, or one that overflows, is all rounding
            if abs(value) > 1e150 or (name in JACKKNIFED and np.nanmax(abs(estimates)) > 1e150):
                continue  # its squares overflow, or are lost to rounding
            expected = pytest.approx(mcse, 1e-6, 1e-12, nan_ok=True)
            assert figures[f"{name}_mcse"][c, e, p] == expected, name


def assert_same_bits(left, right):
    for name in SUMMARIES:
        np.testing.assert_array_equal(left[name], right[name], name, strict=True)


@pytest.mark.parametrize("length", [5, 129, 9000])
def test_no_bit_depends_on_company_layout_or_pending_replications(length, monkeypatch):
    fits = random_fits(1, length, hostile=0)
    figures = measure(fits, "converged")
    assert_same_bits(
        measure({k: np.asfortranarray(x) for k, x in fits.items()}, "converged"), figures
    )

    def part(arrays, dims):
        at = {"estimator": slice(2), "parameter": slice(1, 2), "replication": slice(None)}
        return {k: x[1, *(at[dim] for dim in dims[k])] for k, x in arrays.items()}

    alone = measure(part(fits, INPUTS), "converged")
    expected = part(figures, {k: x.dims[2:] for k, x in SUMMARIES.items()})
    assert_same_bits(alone, expected)
    longer = {
        k: np.concatenate([x, np.zeros((*x.shape[:-1], 777), x.dtype)], axis=-1)
        for k, x in fits.items()
        if "replication" in INPUTS[k]
    }
    monkeypatch.setattr(measures, "_AT_ONCE", 1)
    assert_same_bits(measure(fits | longer, "converged"), figures)


@pytest.mark.parametrize("chunks", [None, {}])
def test_summarize_reads_a_block_at_a_time(tmp_path, monkeypatch, chunks):
    fits = random_fits(2, 50, shape=(6, 3, 2))
    grid = {k: (("a", "b", *INPUTS[k]), x.reshape(2, 3, *x.shape[1:])) for k, x in fits.items()}
    xr.Dataset(grid).chunk(a=1).to_zarr(tmp_path, zarr_format=2)
    held, figures = [], measures.figures

    def watched(block, given):
        held.append(block["estimate"].size)
        return figures(block, given)

    inner.limit_blocks(monkeypatch, 600)
    monkeypatch.setattr(measures, "figures", watched)
    summary = summarize(xr.open_zarr(tmp_path, chunks=chunks), "common")
    assert held == [600, 300, 600, 300]
    flat = {k: x.values.reshape(6, *x.shape[2:]) for k, x in summary.items()}
    assert_same_bits(flat, measure(fits, "common"))
