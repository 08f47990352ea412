"""Intervals and tests at a level, and intervals made again at another."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from mcstudy.specification import LEVEL

Z95 = 1.959963984540054  # the 97.5% point of the standard normal law
_SINGLE = 2.0**-23  # the rounding of a p-value that was kept in single precision


@lru_cache(maxsize=256)
def critical_value(level: float, df: float = math.inf) -> float:
    """Of a two-sided interval: Student's t, or for an infinite `df` the normal law."""
    if df == math.inf and level == LEVEL:
        return Z95
    from scipy import special

    return float(special.stdtrit(df, (1 + level) / 2))


def rejects(pvalue: np.ndarray, level: float) -> np.ndarray:
    """Whether p <= 1 - level, however either was rounded: 1 - 0.9 is less than 0.1."""
    return pvalue <= (1 - level) * (1 + _SINGLE) + math.ulp(1.0)


def moved_intervals(
    estimate: np.ndarray,
    stderr: np.ndarray,
    ends: tuple[np.ndarray, np.ndarray],
    levels: tuple[float, float],
    any_df: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Wald's and Student's intervals, from the first of the `levels` to the second.

    A series with any other interval gets NaN. The multiple of the standard error tells the degrees
    of freedom. Any symmetric interval wider than Wald's has some, so they must be whole numbers,
    except where `any_df` says that the estimator gave a `df`. If that is not known, they may also
    vary from fit to fit, as Welch's do.
    """
    from scipy import special

    (lower, upper), (old, new) = ends, levels
    with np.errstate(all="ignore"):
        half = (upper - lower) / 2
        rounding = 1e-9 * half + 8 * np.spacing(np.abs(estimate))
        symmetric = np.abs(lower + half - estimate) <= rounding

        def gives(multiple: np.ndarray | float) -> np.ndarray:
            width = multiple * stderr
            return (symmetric & (np.abs(width - half) <= rounding)) | (width == half) & np.isinf(
                half
            )

        wald, multiple = gives(critical_value(old)), half / stderr
        wider = symmetric & ~wald & (multiple > critical_value(old)) & np.isfinite(multiple)
        distinct, places = np.unique(multiple[wider], return_inverse=True)
        df = np.full(wider.shape, np.nan)
        df[wider] = special.stdtridf((1 + old) / 2, distinct)[places]
        whole = gives(special.stdtrit(np.rint(df), (1 + old) / 2))
        if any_df is None:
            least, most = (f.reduce(df, axis=-1, keepdims=True) for f in (np.fmin, np.fmax))
            any_df = most > 1.001 * least
        student = whole | (wider & any_df)
        multiple = special.stdtrit(np.where(whole, np.rint(df), df), (1 + new) / 2)
        half = np.where(wald, critical_value(new), multiple) * stderr
        given = ~np.isnan(lower) & ~np.isnan(upper) & np.isfinite(estimate)
        movable = (wald | student | ~given).all(axis=-1, keepdims=True)
        half = np.where(given & movable, half, np.nan)
        return estimate - half, estimate + half
