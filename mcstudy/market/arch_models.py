"""A user's own model from the `arch` package, as the filter of a backtest."""

from __future__ import annotations

import inspect
import warnings
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcstudy.market.errors import DataError
from mcstudy.numerics.jit import Floats

_BOUNDS = (1e-12, 1e12)  # arch takes its bounds on the variance from all the days, future ones too


class ArchFilter:
    """The form of a model, fitted or not. Its data and estimates have seen the future: unused."""

    def __init__(self, given: Any) -> None:
        from arch import univariate as arch

        model: Any = getattr(given, "model", given)
        if not isinstance(model, arch.base.ARCHModel):
            raise DataError(
                f"filter must be a name, None or a model from arch, not {type(given).__name__}."
            )
        means = (arch.ZeroMean, arch.ConstantMean, arch.ARX, arch.HARX, arch.LS)
        outside = getattr(model, "x", None) is not None
        if type(model) not in means or outside or isinstance(model.volatility, arch.FixedVariance):
            raise DataError(
                "an arch model must forecast from past returns alone, with a zero, constant, AR "
                "or HAR mean: no regressors, fixed variances, MA terms or ARCH in the mean."
            )
        self._kind: Any = type(model)
        names = inspect.signature(self._kind).parameters.keys() - {"y", "x", "rescale"}
        self._options = {name: getattr(model, name) for name in names}
        lags: Any = self._options.get("lags")
        if self._kind is arch.ARX and np.ndim(lags) == 2:  # it keeps each lag as a range
            self._options["lags"] = np.asarray(lags)[1]
        self.name = f"{model.name} {model.volatility.name}"
        self.lags = max(model.hold_back or 0, 0 if lags is None else int(np.max(lags)))

    def on(self, x: Floats) -> Any:
        """The same form, on other data."""
        model = self._kind(x, rescale=False, **deepcopy(self._options))
        model._adjust_sample(None, None)  # older versions of arch leave this to a fit
        return model

    def fit(self, returns: pd.Series) -> FittedArch:
        if not (scale := float(returns.std())) > 0:  # the optimiser's tolerances suit 1
            raise DataError(f"the {self.name} filter cannot be fitted to constant returns.")
        try:
            with warnings.catch_warnings():  # arch's fit changes the process's warning filters
                result = self.on(returns.to_numpy() / scale).fit(disp="off", show_warning=False)
        except (ValueError, ArithmeticError) as error:
            raise DataError(f"the {self.name} filter cannot be fitted: {error}") from error
        if result.convergence_flag or not np.isfinite(result.loglikelihood):
            reason = result.optimization_result.message
            raise DataError(f"the {self.name} filter did not converge ({reason}).")
        return FittedArch(self, result, scale)


class Path(NamedTuple):
    mean: pd.Series
    volatility: pd.Series
    residuals: pd.Series


class FittedArch(NamedTuple):
    """What a backtest uses of a `Filtered`."""

    form: ArchFilter
    result: Any
    scale: float
    warnings: tuple[str, ...] = ()

    @property
    def params(self) -> dict[str, float]:
        """arch's, for the returns divided by `scale`."""
        return {**self.result.params, "scale": self.scale}

    def apply(self, returns: pd.Series) -> Path:
        x = returns.to_numpy() / self.scale
        model, theta = self.form.on(x), self.result.params.to_numpy(copy=True)
        process, split = model.volatility, model.num_params
        shocks = model.resids(theta[:split])
        variance = process.compute_variance(
            theta[split : split + process.num_params],
            shocks,
            np.zeros(shocks.size),
            process.backcast(shocks[: self.result.nobs]),
            np.tile(_BOUNDS, (shocks.size, 1)),
        )
        mean, volatility = model.regressors[-shocks.size :] @ theta[:split], np.sqrt(variance)
        columns = self.scale * mean, self.scale * volatility, shocks / volatility
        return Path(*(pd.Series(values, returns.index[-shocks.size :]) for values in columns))
