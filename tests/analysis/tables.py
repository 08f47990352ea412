"""Results made of given errors, and small studies."""

import numpy as np
import xarray as xr
from scipy.special import ndtr

import mcstudy
from mcstudy import report


def results(errors, parameters=None, truth=0.0, **more):
    """From name -> errors by case, parameter and replication; leading axes may be left out."""
    dims = ("estimator", "case", "parameter", "replication")

    def stacked(arrays):
        return np.array([np.array(x, float, ndmin=3) for x in arrays.values()])

    values = stacked(errors)
    variables = {"estimate": (dims, truth + values), "truth": truth}
    variables |= {name: (dims, stacked(x)) for name, x in more.items()}
    names = parameters or [f"p{k}" for k in range(values.shape[2])]
    return xr.Dataset(variables, {"estimator": list(errors), "parameter": names})


def standings(ds, by=None):
    return list(mcstudy.rank(ds, by).standing.items())


def said(ds, **options):
    return " ".join(report.verdict(ds, **options))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def run(output=None, **settings):
    return mcstudy.Study(**settings).run(output, cluster="serial", progress=False)


def shifted(n, rng, shift, sd=1):
    return mcstudy.Draw(rng.normal(shift, sd, n), truth={"shift": shift})


def z_test(x):
    return 2 * ndtr(-abs(x.mean()) * len(x) ** 0.5)


def of_pvalue(function):
    return lambda x: mcstudy.Estimate(pvalue={"shift": function(x)})
