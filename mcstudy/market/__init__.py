"""Real data, in the order of use: `reading/` a file, `preparing.py` its returns, `comparing.py`
laws on them, and `backtesting.py` the figures of `risk.py`, which `choosing.py` ranks.
"""

from typing import TYPE_CHECKING

from mcstudy._lazy import lazy_exports

if TYPE_CHECKING:
    from mcstudy.market.autoregressive import fit_autoregression
    from mcstudy.market.backtesting import backtest
    from mcstudy.market.comparing import compare, goodness_of_fit
    from mcstudy.market.coverage_tests import berkowitz, christoffersen, shortfall_test
    from mcstudy.market.errors import DataError
    from mcstudy.market.filters import fit_filter
    from mcstudy.market.preparing import prepare
    from mcstudy.market.reading import read_series
    from mcstudy.market.risk import expected_shortfall, value_at_risk

__all__ = [
    "DataError",
    "backtest",
    "berkowitz",
    "christoffersen",
    "compare",
    "expected_shortfall",
    "fit_autoregression",
    "fit_filter",
    "goodness_of_fit",
    "prepare",
    "read_series",
    "shortfall_test",
    "value_at_risk",
]

# Loaded on first use, so that a file is read, or refused, without waiting for Numba.
_HOMES = {
    "DataError": "errors",
    "backtest": "backtesting",
    "berkowitz": "coverage_tests",
    "christoffersen": "coverage_tests",
    "compare": "comparing",
    "expected_shortfall": "risk",
    "fit_autoregression": "autoregressive",
    "fit_filter": "filters",
    "goodness_of_fit": "comparing",
    "prepare": "preparing",
    "read_series": "reading",
    "shortfall_test": "coverage_tests",
    "value_at_risk": "risk",
}

if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__, __dir__ = lazy_exports(globals(), _HOMES)
