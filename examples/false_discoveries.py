"""Benjamini and Hochberg's procedure against Holm's, for 100 one-sided z tests."""

import numpy as np
from scipy import stats

from mcstudy import Draw, Study, grid, report


def pvalues(n, rng, effects):
    real = np.arange(n) < effects
    return Draw(stats.norm.sf(rng.normal(3 * real)), hidden=real)


def holm(p):
    return stats.rankdata(p) <= np.cumprod(np.sort(p) * np.arange(len(p), 0, -1) <= 0.05).sum()


def scores(found, draw):
    false, recall = (found & ~draw.hidden).sum(), found[draw.hidden].mean()
    return {"fdp": false / max(found.sum(), 1), "any_false": false > 0, "recall": recall}


design = {"scenarios": grid(pvalues, effects=[5, 20, 50]), "n": 100, "replications": 2000}
procedures = {"bh": lambda p: stats.false_discovery_control(p) <= 0.05, "holm": holm}
study = Study(**design, estimators=procedures, scores={"scores": scores}, rank_by="-recall")
print(report.table(study.run()))
