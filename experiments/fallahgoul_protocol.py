"""From a blind start to figures like Fallahgoul's first CTS scenario, one change at a time."""

from functools import partial

import numpy as np
import pandas as pd
from beside import ours, printed
from common import Page, with_alpha
from scipy.optimize import minimize

import mcstudy
from mcstudy.estimators import method
from mcstudy.laws import CGMY

LAW = CGMY(alpha=1.5, delta=1, lam_plus=3, lam_minus=3, mu=0)
LEVELS = np.arange(1, 20) / 20
REPLICATIONS = 100
SHOWN = ["alpha", "C", "lambda_plus", "mu"]


def simplex_msq(x, start, iterations):
    """The 19 quantiles matched by a few Nelder–Mead steps from a start that is given."""
    observed = np.quantile(x, LEVELS)
    found = minimize(
        lambda theta: np.sum(
            (CGMY(**dict(zip(start, theta, strict=True))).ppf(LEVELS) - observed) ** 2
        ),
        list(start.values()),
        method="Nelder-Mead",
        bounds=[(0, 1.99), *[(1e-3, None)] * 3, (None, None)],
        options={"maxiter": iterations},
    )
    return dict(zip(["alpha", "C", "lambda_plus", "lambda_minus", "mu"], found.x, strict=True))


def run(step, model, estimators, **settings):
    study = mcstudy.Study(
        scenarios={"base": model},
        n=10_000,
        estimators=estimators,
        replications=REPLICATIONS,
        convention="fallahgoul",
        **settings,
    )
    ds = study.run().squeeze(["scenario", "n"], drop=True)
    for estimator in ds["estimator"].values:
        cell = ds.sel(estimator=estimator)
        row = {"step": step, "estimator": estimator}
        row["median of alpha"] = ours(cell.sel(parameter="alpha"), "median")
        row |= {f"s.d. of {p}": ours(cell.sel(parameter=p), "empirical_se") for p in SHOWN}
        counts = {
            kind: cell[f"{kind}_rate"].item() * REPLICATIONS for kind in ("boundary", "failure")
        }
        yield row | {"boundary": f"{counts['boundary']:.0f}", "failed": f"{counts['failure']:.0f}"}


def published_rows():
    paper = printed("fallahgoul_studies", "fallahgoul_cts")
    paper = paper[paper["scenario"] == "alpha=1.5,lambda_minus=3,lambda_plus=3"]
    for estimator, group in paper.set_index("parameter").groupby("estimator", sort=False):
        row = {
            "step": "the paper",
            "estimator": estimator,
            "median of alpha": group["median"]["alpha"],
        }
        yield row | {f"s.d. of {p}": group["sd"][p] for p in SHOWN}
    bounds = dict(
        zip(["alpha", "C", "lambda_plus", "", "mu"], LAW.cramer_rao(10_000).values(), strict=True)
    )
    yield {"step": "Cramér–Rao bound"} | {f"s.d. of {p}": f"{bounds[p]:.3g}" for p in SHOWN}


def main() -> None:
    page = Page("fallahgoul_protocol", "Fallahgoul's first CTS scenario, one change at a time", "")
    names = ["mle", "msq_soq", "msq_foq"]
    simulated = {name: method(name, paths=5) for name in names[1:]}
    simplex = {
        f"{k} steps": partial(simplex_msq, start=LAW.params, iterations=k) for k in (10, 100)
    }
    other = with_alpha(LAW, 0.5)
    rows = [
        *run("blind start", LAW, names),
        *run("+ start=truth", LAW, names, start="truth"),
        *run("+ 5 simulated paths", LAW, simulated, start="truth"),
        *run("a simplex search from the truth, stopped early", LAW, simplex),
        *run("the same start, but the truth is alpha = 0.5", other, simplex),
        *published_rows(),
    ]
    page.text(
        f"CTS(α = 1.5, C = 1, λ± = 3, μ = 0), {REPLICATIONS} samples of 10,000; Monte Carlo errors "
        "are in brackets. The paper does not say where its searches start or when they stop. Ours "
        "always converge, so two further steps match the 19 quantiles by SciPy's Nelder–Mead, cut "
        "short; the second draws from a law with the same variance. They show a mechanism that can "
        "give such figures, not what the paper's own code did."
    )
    page.table(pd.DataFrame(rows))
    page.write()


if __name__ == "__main__":
    main()
