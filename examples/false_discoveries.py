"""Benjamini and Hochberg's procedure against Holm's, for 100 one-sided z tests."""

import numpy as np
from scipy import stats

import mcstudy
from mcstudy.report import table


def pvalues(n, rng, effects):
    real = np.arange(n) < effects
    return mcstudy.Draw(stats.norm.sf(rng.normal(3 * real)), hidden=real)


def bh(p):
    return stats.false_discovery_control(p) <= 0.05


def holm(p):
    passed = np.sort(p) * np.arange(len(p), 0, -1) <= 0.05
    return stats.rankdata(p) <= np.cumprod(passed).sum()


def scores(found, draw):
    false, found_share = (found & ~draw.hidden).sum(), found[draw.hidden].mean()
    return {"fdp": false / max(found.sum(), 1), "any_false": false > 0, "found": found_share}


study = mcstudy.Study(
    scenarios=mcstudy.grid(pvalues, effects=[5, 20, 50]), n=100, replications=2000,
    estimators={"bh": bh, "holm": holm}, scores={"scores": scores}, rank_by="-found",
)  # fmt: skip
if __name__ == "__main__":
    print(table(study.run()))
