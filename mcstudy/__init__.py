"""Monte Carlo studies of estimators, with a toolkit for tempered stable laws.

A study draws many samples from a model whose truth is known, gives each sample to every estimator,
and measures their bias, spread and coverage, each with its Monte Carlo error.

To run a study:

- `Study` describes it, and its `run` returns an xarray Dataset.
- `grid` makes scenarios from factors, and `variants` estimators from options. `unstack` turns both
  into dimensions.
- Your model may return a `Draw`, and your estimator an `Estimate`.
- `summarize` defines the measures. `from_table` computes them for results made elsewhere.
- `merge` joins the stores of a study that was run in parts.
- `rank` orders the estimators, and says which of them can be told from the best.
- `mcstudy.report` makes tables and files, and `mcstudy.report.plots` figures.

To work with tempered stable laws, whose tails are heavier than the normal law's but whose moments
are finite:

- `mcstudy.laws` has the families, such as `CTS`, and `mcstudy.processes` the autoregressions.
- `fit` fits a family to a sample. `mcstudy.estimators` has the methods.
- `mcstudy.market` reads prices, compares laws on them and backtests value at risk.

In a shell, `mcstudy --help` lists the commands. The manual starts at docs/index.md.

Examples
--------
Does the mean or the median estimate the centre of Student's t law better? Here the median has the
smaller root mean squared error (RMSE).

>>> import mcstudy
>>> import numpy as np
>>> def model(n, rng):
...     return mcstudy.Draw(rng.standard_t(3, n), truth={"centre": 0})
>>> study = mcstudy.Study(
...     scenarios={"t3": model},
...     n=50,
...     estimators={
...         "mean": lambda x: {"centre": x.mean()},
...         "median": lambda x: {"centre": np.median(x)},
...     },
...     replications=200,
... )
>>> ds = study.run(cluster="serial", progress=False)
>>> ds.rmse.squeeze().round(2).to_series().to_dict()
{'mean': 0.23, 'median': 0.18}
"""

from typing import TYPE_CHECKING

from mcstudy._lazy import lazy_exports
from mcstudy._version import __version__ as __version__

if TYPE_CHECKING:
    from mcstudy.api import Study, grid, variants, with_sampler
    from mcstudy.api.importing import from_table
    from mcstudy.api.summarizing import merge, rank, summarize
    from mcstudy.api.unstacking import unstack
    from mcstudy.estimators import fit
    from mcstudy.protocols import Draw, Estimate, Status
    from mcstudy.study.errors import StudyError

__all__ = [
    "Draw",
    "Estimate",
    "Status",
    "Study",
    "StudyError",
    "fit",
    "from_table",
    "grid",
    "merge",
    "rank",
    "summarize",
    "unstack",
    "variants",
    "with_sampler",
]

# Loaded on first use: Numba, xarray and Dask take seconds to import.
_HOMES = {
    "Draw": "protocols",
    "Estimate": "protocols",
    "Status": "protocols",
    "Study": "api",
    "StudyError": "study.errors",
    "fit": "estimators",
    "from_table": "api.importing",
    "grid": "api",
    "merge": "api.summarizing",
    "rank": "api.summarizing",
    "summarize": "api.summarizing",
    "unstack": "api.unstacking",
    "variants": "api",
    "with_sampler": "api",
}

if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__, __dir__ = lazy_exports(globals(), _HOMES)
