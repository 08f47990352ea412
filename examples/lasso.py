"""The lasso's selection and prediction over its penalty, with 3 true terms among 10."""

import numpy as np
from sklearn.linear_model import Lasso

import mcstudy
from mcstudy.report import table

BETA = np.r_[1, 0.5, 0.25, np.zeros(7)]


def regression(n, rng, rho):
    root = np.linalg.cholesky(rho + (1 - rho) * np.eye(10)).T
    x = np.r_[np.linalg.qr(rng.normal(size=(n, 10))).Q * n**0.5, rng.normal(size=(500, 10))] @ root
    y = x @ BETA + rng.normal(size=n + 500)
    return mcstudy.Draw((x[:n], y[:n]), hidden=(x[n:], y[n:]))


def lasso(data, penalty):
    return Lasso(penalty, fit_intercept=False).fit(*data)


def scores(fit, draw):
    (x, y), chosen = draw.hidden, fit.coef_ != 0
    error = ((fit.predict(x) - y) ** 2).mean()
    return {"test_error": error, "found": chosen[:3].sum(), "false": chosen[3:].sum()}


study = mcstudy.Study(
    scenarios=mcstudy.grid(regression, rho=[0, 0.9]), n=100, replications=500,
    estimators=mcstudy.variants(lasso, penalty=[0.01, 0.03, 0.1, 0.3]),
    scores={"scores": scores}, rank_by="test_error",
)  # fmt: skip
if __name__ == "__main__":
    print(table(study.run()))
