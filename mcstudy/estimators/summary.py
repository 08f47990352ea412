"""A fit as text, and its tables."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from mcstudy.estimators.estimands import Named
from mcstudy.laws.base import exponent_jets
from mcstudy.laws.conventions import to_convention
from mcstudy.numerics.contour.likelihood import Likelihood
from mcstudy.numerics.jets import unpack_hessian
from mcstudy.numerics.jit import Floats

if TYPE_CHECKING:
    import pandas as pd

    from mcstudy.estimators.result import Fit
    from mcstudy.laws.base import Law


def summary(result: Fit, convention: str, level: float) -> str:
    params, errors = result._converted(convention)
    intervals = result.conf_int(level, convention=convention)
    width = max(map(len, params))
    title = f"{type(result.law).__name__} by {result.method}, n = {result.n:,}: {result.status}"
    labels = ["estimate", "std. error", "z", "p", f"{level * 100:g}% from", "to"]
    lines = [
        title if convention == "massing" else f"{title}; in the convention {convention!r}",
        " " * width + "".join(f"{label:>13}" for label in labels),
    ]
    for name, value in params.items():
        cells = [f"{value:.6g}", "fixed"]
        if errors[name] != 0:
            z = value / errors[name]
            cells[1:] = [f"{errors[name]:.4g}", f"{z:.2f}", f"{2 * ndtr(-abs(z)):.2g}"]
            cells += [f"{end:.5g}" for end in intervals[name]]
        lines.append(name.ljust(width) + "".join(f"{cell:>13}" for cell in cells))
    lines.append(f"log-likelihood {result.loglik:.3f}, AIC {result.aic:.3f}, BIC {result.bic:.3f}")
    return "\n".join([*lines, result.message]).rstrip()


def moments(result: Fit, order: int) -> pd.DataFrame:
    import pandas as pd

    x, law = result._sample, result.law
    centred = x - x.mean()
    sample = {
        "mean": x.mean(),
        "std": x.std(),
        "skewness": np.mean(centred**3) / x.std() ** 3,
        "kurtosis": np.mean(centred**4) / x.var() ** 2 - 3,
    }
    rows = {name: (value, Named(name)(law)) for name, value in sample.items()}
    rows |= {f"moment_{k}": (np.mean(x**k), law.moment(k)) for k in range(1, order + 1)}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["sample", "fitted"])


def loglik_derivatives(law: Law, sample: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood with its gradient and Hessian in `law.params`."""
    count = len(law.params)
    jets = exponent_jets(type(law))(np.array(list(law.params.values())), 2)
    jet = -Likelihood(sample, law._chart.spacing).negative_log(jets, count)
    return float(jet[0]), jet[1 : 1 + count], unpack_hessian(jet, count)


def trace(result: Fit, convention: str) -> pd.DataFrame:
    import pandas as pd

    free, rows = [name not in result.fixed for name in result.params], []
    for point in result._estimated.solution.path:
        law = result._estimated.model_at(point)
        loglik, slopes, hessian = loglik_derivatives(law, result._sample)
        hessian = hessian[np.ix_(free, free)]
        finite = np.isfinite(hessian).all()
        rows.append(
            {
                **to_convention(law, convention).params,
                "loglik": loglik,
                "gradient_norm": np.linalg.norm(slopes[free]),
                "largest_eigenvalue": np.linalg.eigvalsh(hessian)[-1] if finite else math.nan,
            }
        )
    return pd.DataFrame(rows).rename_axis("step")
