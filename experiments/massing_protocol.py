"""From a blind start to Massing's protocol, one change at a time (CTS and NTS, n = 1,000)."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from beside import against, ours, printed
from common import Page, with_alpha
from scipy.optimize import minimize
from scipy.special import gamma

import mcstudy
from mcstudy.laws import CTS, NTS

REPLICATIONS, OFFSET = 1000, -0.1
S = 1j * (np.polynomial.legendre.leggauss(51)[0] + 1) / 2
ROOTS = np.sqrt(np.polynomial.legendre.leggauss(51)[1] / 2)


def cts_cf(alpha, delta_plus, delta_minus, lam_plus, lam_minus, mu):
    def side(lam, s):
        return (lam - s) ** alpha - lam**alpha + s * alpha * lam ** (alpha - 1)

    jumps = delta_plus * side(lam_plus, S) + delta_minus * side(lam_minus, -S)
    return np.exp(mu * S + gamma(-alpha) * jumps)


def nts_cf(alpha, beta, delta, lam, mu):
    jumps = (lam - beta * S - S * S / 2) ** alpha - lam**alpha
    return np.exp(mu * S + delta * gamma(-alpha) * jumps)


def quasi_newton_cgmm(x, cf, start, bounds, tolerance):
    """The published CGMM by L-BFGS-B in the natural parameters, from a start that is given."""
    waves = np.exp(np.outer(x, S)) * ROOTS
    observed = waves.mean(axis=0)

    def search(weights):
        def distance(theta):
            residual = observed - cf(*theta) * ROOTS
            return (residual.conj() @ weights @ residual).real

        options = {"ftol": tolerance, "gtol": 0, "maxiter": 100}
        theta = list(start.values())
        return minimize(distance, theta, method="L-BFGS-B", bounds=bounds, options=options)

    centred = waves - cf(*search(np.eye(S.size)).x) * ROOTS
    kernel = centred.T @ centred.conj() / x.size
    found = search(np.linalg.solve(kernel @ kernel + 0.01 * np.eye(S.size), kernel))
    params = dict(zip(start, found.x, strict=True))
    return mcstudy.Estimate(params, objective=x.size * found.fun)


def stopping_early(law, tolerance=2.2e-9):
    """SciPy's default tolerance, which is on an absolute scale for an objective below 1."""
    start = {name: value + OFFSET for name, value in law.params.items()}
    bounds = [(max(d.low + 1e-6, -1e6), min(d.high - 1e-6, 1e6)) for d in law.domains.values()]
    cf = cts_cf if isinstance(law, CTS) else nts_cf
    return partial(quasi_newton_cgmm, cf=cf, start=start, bounds=bounds, tolerance=tolerance)


def run(model, estimators, near_truth=False):
    start = {"start": "truth", "start_offset": OFFSET} if near_truth else {}
    study = mcstudy.Study(
        scenarios={"base": model}, n=1000, estimators=estimators, replications=REPLICATIONS, **start
    )
    return study.run().squeeze(["scenario", "n"], drop=True)


def rows(step: str, ds: xr.Dataset, paper: pd.Series) -> list[dict]:
    found = []
    for estimator in ds["estimator"].values:
        cell, method = ds.sel(estimator=estimator, parameter="alpha"), estimator.split("_")[0]
        theirs = paper.get(("1000", method, "alpha", "rmse"), "")
        found.append(
            {
                "step": step,
                "estimator": estimator,
                "median of α": ours(cell, "median"),
                "RMSE of α": ours(cell, "rmse"),
                "paper's RMSE": against(cell, "rmse", theirs),
                "MAD of μ": ours(ds.sel(estimator=estimator, parameter="mu"), "mad"),
                "boundary": round(cell["boundary_rate"].item() * REPLICATIONS),
                "failed": round(cell["failure_rate"].item() * REPLICATIONS),
            }
        )
    return found


def explain(page: Page, law, sampler: str, other) -> None:
    name = type(law).__name__
    keys = ["n", "estimator", "parameter", "measure"]
    paper = printed("massing_studies", f"massing_{name.lower()}").set_index(keys)["value"]
    model, published = mcstudy.with_sampler(law, sampler), ["cgmm_published", "gmm_published"]
    steps = {
        "blind start, our settings": run(model, ["mle", "cgmm", "gmm"]),
        "+ start at θ − 0.1": run(model, ["mle", "cgmm", "gmm"], True),
        "+ published settings": run(model, published, True),
    }
    if sampler == "baeumer_meerschaert":
        model = mcstudy.with_sampler(law, sampler, c=1)
        steps["+ sampler with c = 1"] = run(model, ["mle", *published], True)
    converged = list(steps.values())[-1]["objective"].sel(estimator="cgmm_published")
    early = {"cgmm_default_stop": stopping_early(law), "cgmm_stop_1e-6": stopping_early(law, 1e-6)}
    stopped = steps["+ an optimiser that stops early"] = run(model, early)
    steps[f"the same start, but the truth is α = {other.alpha:g}"] = run(other, early)
    table = pd.DataFrame([row for step, ds in steps.items() for row in rows(step, ds, paper)])
    table.loc[table["step"].str.startswith("the same"), "paper's RMSE"] = "–"
    short = (stopped["objective"] > 1.01 * converged).mean("replication").values
    page.heading(f"{name}{tuple(law.params.values())}")
    page.text(
        f"The Cramér–Rao bound for α is {law.cramer_rao(1000)['alpha']:.3g}. The two early stops "
        f"leave the distance more than 1% above the converged one in {short[0]:.0%} and "
        f"{short[1]:.0%} of the samples. The last rows draw from a law with the same variance."
    )
    page.table(table)


def main() -> None:
    page = Page("massing_protocol", "Massing's CTS and NTS, one change at a time", "")
    page.text(
        f"n = 1,000 and {REPLICATIONS:,} replications; Monte Carlo errors are in brackets, and ✓ "
        "marks agreement with the published RMSE. Each step keeps the changes before it. The "
        "author's package starts every fit at θ − 0.1 and counts an unfinished search as a "
        "success. "
        "Our methods always converge, so the last steps use the published CGMM objective with "
        "SciPy's L-BFGS-B: at its default tolerance, and at a looser one. They show a mechanism "
        "that can give such figures, not what the paper's own code did."
    )
    cts = CTS(alpha=1.5, delta_plus=1, delta_minus=1, lam_plus=1, lam_minus=1, mu=0)
    nts = NTS(alpha=0.5, beta=0, delta=1, lam=1, mu=0)
    explain(page, cts, "baeumer_meerschaert", with_alpha(cts, 0.8))
    explain(page, nts, "subordination", with_alpha(nts, 0.1))
    page.write()


if __name__ == "__main__":
    main()
