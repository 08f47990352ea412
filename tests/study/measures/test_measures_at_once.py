"""The measures of many cells at once, against those of each series by itself."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from mcstudy import summarize
from mcstudy.study.measures import COUNTS, INPUTS, cells, datasets, measure
from mcstudy.study.store import layout

Z, NONE = 1.959963984540054, (np.nan, np.nan)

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
    return middle, (high - low) / (4 * half * np.sqrt(x.size))


def gain(x, y):
    if x.size < 2:
        return NONE
    (variance, covariance), (_, other) = np.cov(x, y)
    unexplained = max(1 - covariance / variance * covariance / other, 0.0)
    return other / variance - 1, 2 * other / variance * np.sqrt(unexplained / (x.size - 1))


def one_series(x, stderr, lower, upper, first, truth, bound):
    """Of the replications that count."""
    has = ~np.isnan(lower) & ~np.isnan(upper)
    lower, upper = lower[has], upper[has]
    mse, model = mean((x - truth) ** 2), root(*mean(stderr[~np.isnan(stderr)] ** 2))
    spread = (x.std(ddof=1), x.std(ddof=1) / np.sqrt(2 * x.size - 2)) if x.size > 1 else NONE
    ratio, efficiency = np.divide(model[0], spread[0]), bound**2 / mse[0]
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
        "empirical_se": spread,
        "model_se": model,
        "relative_efficiency": (efficiency, efficiency * mse[1] / mse[0]),
        "relative_error": (
            ratio - 1,
            ratio * np.hypot(np.divide(*model[::-1]), np.divide(*spread[::-1])),
        ),
        "precision_gain": gain(x[np.isfinite(first)], first[np.isfinite(first)]),
    }


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([1, 2, 3, 9, 300]),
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
            # With a correlation of 1, the gain's error is the root of a rounding error.
            slack = np.nan_to_num(1e-7 * (value + 1)) if name == "precision_gain" else 0
            expected = pytest.approx(mcse, 1e-9, slack + 1e-12, nan_ok=True)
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
    monkeypatch.setattr(cells, "_AT_ONCE", 1)
    assert_same_bits(measure(fits | longer, "converged"), figures)


@pytest.mark.parametrize("chunks", [None, {}])
def test_summarize_reads_a_block_at_a_time(tmp_path, monkeypatch, chunks):
    fits = random_fits(2, 50, shape=(6, 3, 2))
    grid = {k: (("a", "b", *INPUTS[k]), x.reshape(2, 3, *x.shape[1:])) for k, x in fits.items()}
    xr.Dataset(grid).chunk(a=1).to_zarr(tmp_path, zarr_format=2)
    held = []

    def watched(block, *rules):
        held.append(block["estimate"].size)
        return cells.measure_aligned(block, *rules)

    monkeypatch.setattr("mcstudy.study.measures.cells._BLOCK_VALUES", 600)
    monkeypatch.setattr(datasets, "measure_aligned", watched)
    summary = summarize(xr.open_zarr(tmp_path, chunks=chunks), "common")
    assert held == [600, 300, 600, 300]
    flat = {k: x.values.reshape(6, *x.shape[2:]) for k, x in summary.items()}
    assert_same_bits(flat, measure(fits, "common"))
