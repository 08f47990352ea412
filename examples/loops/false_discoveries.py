"""The figures of ../false_discoveries.py by a plain loop, with the runtime."""

from time import process_time

import numpy as np
import pandas as pd
from scipy import stats


def holm(p):
    return stats.rankdata(p) <= np.cumprod(np.sort(p) * np.arange(len(p), 0, -1) <= 0.05).sum()


procedures = {"bh": lambda p: stats.false_discovery_control(p) <= 0.05, "holm": holm}
rng, rows = np.random.default_rng(1), []
for effects in (5, 20, 50):
    for _ in range(2000):
        real = np.arange(100) < effects
        p = stats.norm.sf(rng.normal(3 * real))
        for name, procedure in procedures.items():
            start, found = process_time(), procedure(p)
            seconds, false = process_time() - start, (found & ~real).sum()
            scores = false / max(found.sum(), 1), false > 0, found[real].mean()
            rows.append((effects, name, *scores, seconds))
names = ["effects", "estimator", "fdp", "any_false", "recall", "seconds"]
print(pd.DataFrame(rows, columns=names).groupby(names[:2]).agg(["mean", "sem"]))
