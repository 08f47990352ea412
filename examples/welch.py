"""Student's against Welch's t test, when the smaller group has the larger variance."""

from scipy import stats

import mcstudy
from mcstudy.report import table


def groups(n, rng, shift, sd):
    data = rng.normal(shift, sd, n), rng.normal(0, 1, 2 * n)
    return mcstudy.Draw(data, truth={"difference": shift})


def t_test(data, pooled):
    return stats.ttest_ind(*data, equal_var=pooled)


def study(replications=2000):
    scenarios = mcstudy.grid(groups, sd=[1, 4], shift=[0, 1, 2])
    tests = {"student": lambda x: t_test(x, True), "welch": lambda x: t_test(x, False)}
    return mcstudy.Study(scenarios=scenarios, n=10, estimators=tests, replications=replications)


if __name__ == "__main__":
    print(table(study().run()))
