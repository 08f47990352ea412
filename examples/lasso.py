"""The lasso's selection and prediction over its penalty, with 3 true terms among 10."""

import numpy as np
from sklearn.linear_model import Lasso

from mcstudy import Draw, Study, grid, report, variants


def regression(n, rng, rho):
    z = np.r_[np.linalg.qr(rng.normal(size=(n, 10)))[0] * n**0.5, rng.normal(size=(500, 10))]
    x = z @ np.linalg.cholesky(rho + (1 - rho) * np.eye(10)).T
    y = x[:, :3] @ [1, 0.5, 0.25] + rng.normal(size=n + 500)
    return Draw((x[:n], y[:n]), hidden=(x[n:], y[n:]))


def lasso(data, penalty):
    return Lasso(penalty, fit_intercept=False).fit(*data)


def scores(fit, draw):
    error, kept = np.mean((fit.predict(draw.hidden[0]) - draw.hidden[1]) ** 2), fit.coef_ != 0
    return {"test_error": error, "true_terms": kept[:3].sum(), "false_terms": kept[3:].sum()}


design = {"scenarios": grid(regression, rho=[0, 0.9]), "n": 100, "replications": 500}
lassos = variants(lasso, penalty=[0.01, 0.03, 0.1, 0.3])
study = Study(**design, estimators=lassos, scores={"scores": scores}, rank_by="test_error")
print(report.table(study.run()))
