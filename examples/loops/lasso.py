"""The figures of ../lasso.py by a plain loop, with the runtime and the ranking."""

from time import process_time

import numpy as np
import pandas as pd
from sklearn.linear_model import Lasso

n, rng, rows = 100, np.random.default_rng(1), []
for rho in (0, 0.9):
    for k in range(500):
        z = np.r_[np.linalg.qr(rng.normal(size=(n, 10)))[0] * n**0.5, rng.normal(size=(500, 10))]
        x = z @ np.linalg.cholesky(rho + (1 - rho) * np.eye(10)).T
        y = x[:, :3] @ [1, 0.5, 0.25] + rng.normal(size=n + 500)
        for penalty in (0.01, 0.03, 0.1, 0.3):
            start, fit = process_time(), Lasso(penalty, fit_intercept=False).fit(x[:n], y[:n])
            seconds, kept = process_time() - start, fit.coef_ != 0
            error = np.mean((fit.predict(x[n:]) - y[n:]) ** 2)
            rows.append((rho, penalty, k, error, kept[:3].sum(), kept[3:].sum(), seconds))
names = ["rho", "penalty", "k", "test_error", "true_terms", "false_terms", "seconds"]
fits = pd.DataFrame(rows, columns=names).set_index(names[:3])
print(fits.groupby(names[:2]).agg(["mean", "sem"]))
errors = fits["test_error"].unstack("penalty")
print(errors.sub(errors[errors.mean().idxmin()], axis=0).agg(["mean", "sem"]))
