"""The figures of ../critical_values.py by a plain loop."""

import numpy as np
import pandas as pd
from scipy.stats.mstats import mjci

rng, levels, rows = np.random.default_rng(1), [0.01, 0.05, 0.1], {}
for n in (25, 50, 100, 250, 500):
    walks = rng.normal(size=(20_000, n + 1)).cumsum(axis=1)
    r = np.array([np.corrcoef(y[:-1], np.diff(y))[0, 1] for y in walks])
    tau = pd.Series(r * np.sqrt((n - 2) / (1 - r**2)))
    rows[n, "value"] = [tau.mean(), tau.std(), *tau.quantile(levels)]
    rows[n, "mcse"] = [tau.sem(), tau.std() * np.sqrt((tau.kurt() + 2) / 8e4), *mjci(tau, levels)]
print(pd.DataFrame(rows, index=["mean", "SD", *levels]).T)
