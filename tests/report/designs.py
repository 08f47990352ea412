"""Studies from outside the toolkit: two t tests over a grid, and a test without an estimate."""

import math
import warnings

import numpy as np
from scipy.special import ndtr, stdtr

import mcstudy


def groups(n, rng, shift, sd, ratio=1):
    data = rng.normal(shift, sd, n), rng.normal(0, 1, ratio * n)
    return mcstudy.Draw(data, truth={"difference": shift})


def t_test(x, y, variance, df):
    d, se = x.mean() - y.mean(), math.sqrt(variance)
    p = 2 * stdtr(df, -abs(d) / se)
    return mcstudy.Estimate({"difference": d}, {"difference": se}, df=df, pvalue={"difference": p})


def student(data):
    (x, y), df = data, sum(map(len, data)) - 2
    pooled = (len(x) * x.var() + len(y) * y.var()) / df
    return t_test(x, y, pooled * (1 / len(x) + 1 / len(y)), df)


def welch(data):
    a, b = (x.var(ddof=1) / len(x) for x in data)
    df = (a + b) ** 2 / (a**2 / (len(data[0]) - 1) + b**2 / (len(data[1]) - 1))
    return t_test(*data, a + b, df)


def noise(n, rng, shape):
    return rng.normal(size=n)


def sign(x):
    if x[0] > 1:
        warnings.warn("ties <b> & 100% \\bad", stacklevel=1)
    if x[0] < -1.5:
        raise ValueError("too low")
    z = np.sign(x).sum() / math.sqrt(len(x))
    return mcstudy.Estimate({}, pvalue={"symmetry": 2 * ndtr(-abs(z))}, extra={"z": z})


def run(output=None, **settings):
    return mcstudy.Study(**settings).run(output, cluster="serial")


def two_tests(output=None, replications=20, **settings):
    """72 cells."""
    return run(
        output,
        scenarios=mcstudy.grid(groups, shift=[0, 0.5, 1], sd=[0.5, 1, 2, 4], ratio=[1, 3]),
        n=[10, 30, 100],
        estimators={"student": student, "welch": welch},
        replications=replications,
        **settings,
    )


def pure_test(shapes, n=(20, 50)):
    scenarios = mcstudy.grid(noise, shape=shapes)
    return run(scenarios=scenarios, n=n, estimators={"sign": sign}, replications=60, level=0.9)
