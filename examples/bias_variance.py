"""The mean squared error of polynomial predictions of a sine, split into bias and variance."""

import numpy as np
import pandas as pd

import mcstudy
from mcstudy.report import table

POINTS = pd.Series({"centre": 0.0, "peak": 0.5, "edge": 1.0})


def sine(n, rng):
    x = np.linspace(-1, 1, n)
    y = np.sin(np.pi * x) + rng.normal(0, 0.5, n)
    return mcstudy.Draw((x, y), truth={"f": np.sin(np.pi * POINTS)})


def polynomial(degree):
    return lambda data: {"f": POINTS.map(np.polynomial.Polynomial.fit(*data, degree))}


def study(replications=2000):
    return mcstudy.Study(
        scenarios={"sine": sine},
        n=30,
        estimators={f"degree {degree}": polynomial(degree) for degree in (1, 3, 9)},
        replications=replications,
        measures={
            "squared_bias": lambda fits: (fits.estimate - fits.truth).mean("replication") ** 2,
            "variance": lambda fits: fits.estimate.var("replication"),
        },
    )


if __name__ == "__main__":
    print(table(study().run(), measures=["squared_bias", "variance", "mse"]))
