"""Credible intervals under a N(0, 1) prior are calibrated only if the truth is drawn from it."""

import mcstudy
from mcstudy.report import table


def normal_mean(n, rng, spread):
    mean = rng.normal(0, spread)
    return mcstudy.Draw(rng.normal(mean, 1, n), truth={"mean": mean})


def posterior(x):
    return mcstudy.Estimate({"mean": x.sum() / (len(x) + 1)}, stderr=(len(x) + 1) ** -0.5)


def study(replications=2000):
    scenarios, bayes = mcstudy.grid(normal_mean, spread=[0.5, 1, 3]), {"posterior": posterior}
    return mcstudy.Study(
        scenarios=scenarios, n=[2, 20], estimators=bayes, replications=replications, level=0.9
    )


if __name__ == "__main__":
    print(table(study().run()))
