"""The patients in each arm of a trial that give a t test 80% power."""

from scipy import stats

from mcstudy import Study, grid


def trial(n, rng, effect):
    return rng.normal(effect, 1, n), rng.normal(0, 1, n)


tests = {"t": lambda arms: stats.ttest_ind(*arms)}
study = Study(scenarios=grid(trial, effect=[0.3, 0.5]), n=50, estimators=tests, replications=100)
print(study.solve("n", rejection_rate=0.8, between=(5, 600)))
