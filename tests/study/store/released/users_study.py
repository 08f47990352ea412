"""The user's study in the stores `format_*_users`. An edit here is a conflict with them."""

from functools import partial

import numpy as np
from scipy import stats

import mcstudy
from mcstudy.estimators import method
from mcstudy.laws import TSS

CUT = 2


class Shifted:
    def __init__(self, mean):
        self.params = {"mean": mean}
        self.noise = stats.norm(0, 2)

    def rvs(self, size, rng=None):
        return self.params["mean"] + self.noise.rvs(size, random_state=rng)


def trimmed(x, weight):
    return {"mean": weight * np.sort(x)[CUT:-CUT].mean()}


def resampled(x, rng):
    return mcstudy.Estimate({"mean": rng.choice(x, x.size).mean()}, {"mean": x.std()})


def own(replications, weight=1.0):
    return mcstudy.Study(
        scenarios={"low": Shifted(0.0), "high": Shifted(3.0)},
        n=20,
        estimators={"trimmed": partial(trimmed, weight=weight), "resampled": resampled},
        replications=replications,
    )


def mixed(replications):
    law, gmc = TSS(alpha=0.5, delta=1, lam=1), method("gmc3")
    return mcstudy.Study(
        scenarios={"base": law},
        n=50,
        estimators={"gmc3": gmc, "wrapped": lambda x: mcstudy.fit(x, TSS, gmc).params},
        estimands={"spread": lambda law: law.std(), "q": "quantile_0.1"},
        replications=replications,
    )
