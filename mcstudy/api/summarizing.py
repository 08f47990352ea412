"""What is done with results, without their study: measuring, ranking and merging them."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd
import xarray as xr

from mcstudy.analysis import summary
from mcstudy.analysis.cells import cells
from mcstudy.analysis.custom import CustomMeasure
from mcstudy.analysis.datasets import reader_of
from mcstudy.analysis.findings import main_ranking
from mcstudy.api import arguments
from mcstudy.specification import FORMAT
from mcstudy.study.errors import StudyError
from mcstudy.study.store import merging
from mcstudy.study.store.cautions import other_families
from mcstudy.study.store.dataset import as_dataset, open_store

log = logging.getLogger(__name__)


def summarize(
    ds: xr.Dataset | str | os.PathLike[str],
    count: str | None = None,
    *,
    level: float | None = None,
    null: Mapping[str, float] | float | None = None,
    measures: Mapping[str, CustomMeasure] | None = None,
    rank_by: str | None = None,
    quantiles: Sequence[float] | None = None,
) -> xr.Dataset:
    """Compute the performance measures of a Dataset or a store, with their Monte Carlo errors.

    Parameters
    ----------
    ds : xarray.Dataset, str or path
        The fits along the dimension `replication`, or a store's folder. It needs `estimate` and
        `truth`, and uses `stderr`, `lower`, `upper`, `pvalue`, `drawn_truth`, `extra`,
        `cramer_rao`, `status`, `warning` and `seconds` where they are present. A store's fits that
        were lost to damage are left out, with a warning.
    count : {"finite", "converged", "common"}, optional
        Which fits count: every finite estimate, the converged ones, or the replications in which
        all estimators converged. By default the store's own, or else "finite".
    level : float, optional
        In (0, 1); by default the store's own, or else 0.95. Tests reject at or below 1 - level.
        A study's Wald and Student intervals are made again at this level. Its others cannot move:
        their measures are NaN, with a warning. In any other Dataset `lower` and `upper` are taken
        as they are, and without them intervals are Wald's.
    null : float or mapping, optional
        The value, or parameter -> value, that an interval must exclude to reject. By default the
        store's own, or else 0.
    measures : mapping, optional
        Your own, as for a `Study`.
    rank_by : str, optional
        The criterion of its verdict, as `by` in `rank`.
    quantiles : list of float, optional
        Probabilities, as for a `Study`; by default the study's.

    Returns
    -------
    xarray.Dataset
        Each measure, and its Monte Carlo standard error as `bias_mcse` and so on. It
        remembers its fits until it is saved, so `rank` and `mcstudy.report` take it too.

    Notes
    -----
    With e = estimate - truth, and sd the sample standard deviation over the m fits that count::

        bias                      mean(e)
        relative_bias             mean(e / truth)
        mse                       mean(e²)
        rmse                      √mse
        mad                       median(|e|), unscaled
        mean, median              mean(estimate), median(estimate)
        quantile_0.95, ...        those of the estimate that `quantiles` asks for
        empirical_se              sd(estimate)
        model_se                  √mean(stderr²)
        relative_error            model_se / empirical_se - 1
        relative_efficiency       cramer_rao² / mse
        precision_gain            variance of the first estimator / variance of this one - 1
        coverage                  share of the intervals that hold the truth
        bias_eliminated_coverage  share of the intervals that hold mean(estimate)
        interval_width            mean(upper - lower)
        rejection_rate            share of the p-values of at most 1 - level or, without any,
                                  of the intervals that exclude `null`
        adjusted_power            that share, with the threshold that gives the size 1 - level
                                  in the matching null case

    The Monte Carlo error of a mean is sd / √m, and that of a share c is √(c (1 - c) / m);
    docs/store.md gives the others. An estimate counts whether or not it has a standard error.

    References
    ----------
    Morris, White and Crowther (2019), "Using simulation studies to evaluate statistical methods".

    Examples
    --------
    >>> import mcstudy
    >>> import xarray as xr
    >>> fits = xr.Dataset({"estimate": ("replication", [0.9, 1.1, 1.3, 1.5]), "truth": 1.0})
    >>> found = mcstudy.summarize(fits)
    >>> [round(found[name].item(), 3) for name in ("bias", "bias_mcse", "rmse")]
    [0.2, 0.129, 0.3]
    """
    return summary.summarize(
        _opened(ds),
        count,
        level=level,
        null=null,
        measures=measures,
        rank_by=rank_by,
        quantiles=quantiles,
    )


def rank(ds: xr.Dataset | str | os.PathLike[str], by: str | None = None) -> pd.DataFrame:
    """Rank the estimators of a study. The verdict of every report is written from this.

    Parameters
    ----------
    ds : xarray.Dataset, str or path
        A study's results, what `summarize` returns, or a store's folder.
    by : str, optional
        Any measure, such as "rmse", "mad", "coverage" or "law_error"; "power"; or an extra output
        or a measure of your own. Of yours less is better, unless the name has a leading "-". By
        default it is the study's `rank_by`, or else the law error, the RMSE or the power, whichever
        first applies; where a few fits make most of an RMSE, the MAD then stands in. Intervals
        around the same estimates are ranked by their coverage.

    Returns
    -------
    pandas.DataFrame
        A row for each estimator, best first and the unranked last. Its `attrs["by"]` names the
        criterion.

        - `value`, `mcse`: the criterion and its Monte Carlo error, on the samples shared with the
          best. Over several cases or parameters it is a mean, or for a measure with a unit, such
          as the RMSE, the typical ratio to the best's.
        - `standing`: "best", "tied" with it to within Monte Carlo error, "worse" or "unranked".
          The best is a clear winner only if none is tied.
        - `reason`: why, in words.

    Raises
    ------
    StudyError
        If the results have no criterion of that name.

    Notes
    -----
    docs/verdict.md gives the method, and how often it errs.

    Examples
    --------
    >>> import mcstudy
    >>> import numpy as np
    >>> from scipy import stats
    >>> study = mcstudy.Study(
    ...     scenarios={"normal": stats.norm()},
    ...     n=25,
    ...     estimators={
    ...         "median": lambda x: {"loc": np.median(x)},
    ...         "mean": lambda x: {"loc": x.mean()},
    ...     },
    ...     replications=400,
    ... )
    >>> ranking = mcstudy.rank(study.run(cluster="serial", progress=False))
    >>> ranking[["value", "standing"]].round(2)
               value standing
    estimator
    mean        0.20     best
    median      0.25    worse
    """
    if not (found := cells(reader_of(_opened(ds), rank_by=by))):
        raise StudyError("these results hold no case to rank.")
    ranking, names = main_ranking(found), found[0].estimators
    table = pd.DataFrame(ranking.standings(names))
    table.index = pd.Index([names[e] for e in table.pop("estimator")], name="estimator")
    used = [ranking.criterion, *(x.main.criterion for x in ranking.parts)]
    table.attrs["by"] = " or ".join(dict.fromkeys(x.measure.heading for x in used))
    return table


def merge(stores: Iterable[str | os.PathLike[str]], output: str | os.PathLike[str]) -> xr.Dataset:
    """Join the parts of a study, or stores of other scenarios, estimators or replications.

    The result is the store that one run would have written, apart from times. A warning names the
    parts that are missing; running the study on `output` then computes their fits.

    Parameters
    ----------
    stores : list of str or path
        Stores, or folders of them. They are not changed.
    output : str or path
        The joined store's folder. A store that is there already is extended.

    Returns
    -------
    xarray.Dataset
        All that `output` holds, read lazily. Your own `measures` are not in it until the study is
        run on it, as a store does not hold their code.

    Raises
    ------
    StudyError
        If the stores have other settings or code, or other results for the same fit.
    """
    given = [stores] if isinstance(stores, str | os.PathLike) else stores
    paths = [arguments.folder(x, "each store to merge") for x in given]
    return as_dataset(merging.merge(paths, arguments.folder(output)))


def _opened(ds: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """With a warning of what puts its figures in doubt."""
    if isinstance(ds, str | os.PathLike):
        ds = open_store(ds)
        for caution in json.loads(ds.attrs.get("cautions", "[]")):
            log.warning("%s", caution)
    if isinstance(ds, xr.Dataset) and ds.attrs.get("format") == FORMAT and "estimate" in ds:
        for caution in other_families(reader_of(ds)):
            log.warning("%s", caution)
    return ds
