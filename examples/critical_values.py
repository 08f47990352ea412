"""Critical values of the Dickey-Fuller t test with a constant, from random walks."""

import numpy as np

from mcstudy import Study, report


def dickey_fuller(y):
    r = np.corrcoef(y[:-1], np.diff(y))[0, 1]
    return {"tau": r * np.sqrt((len(y) - 3) / (1 - r**2))}


walks = {"random walk": lambda n, rng: rng.normal(size=n + 1).cumsum()}
design = {"scenarios": walks, "n": [25, 50, 100, 250, 500], "replications": 20_000}
study = Study(**design, estimators={"dickey_fuller": dickey_fuller}, quantiles=[0.01, 0.05, 0.1])
print(report.table(study.run()))
