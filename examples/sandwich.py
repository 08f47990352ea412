"""Ordinary against sandwich standard errors, when the noise grows as |x| to a power."""

import mcstudy
from mcstudy.report import table


def regression(n, rng, power):
    x = rng.normal(size=n)
    y = 1 + 2 * x + abs(x) ** power * rng.normal(size=n)
    return mcstudy.Draw((x, y), truth={"slope": 2})


def least_squares(data, sandwich):
    x, y = (column - column.mean() for column in data)
    slope, df = x @ y / (x @ x), len(x) - 2
    squares, leverage = (y - slope * x) ** 2, 1 / len(x) + x**2 / (x @ x)
    noise = squares / (1 - leverage) ** 2 if sandwich else squares.sum() / df  # HC3
    return mcstudy.Estimate({"slope": slope}, stderr=(x**2 * noise).sum() ** 0.5 / (x @ x), df=df)


def study(replications=2000):
    fits = {"ordinary": lambda d: least_squares(d, False), "hc3": lambda d: least_squares(d, True)}
    scenarios = mcstudy.grid(regression, power=[0, 1])
    return mcstudy.Study(
        scenarios=scenarios, n=[25, 400], estimators=fits, replications=replications
    )


if __name__ == "__main__":
    print(table(study().run()))
