"""A user's code, whose records are in `records.json`. An edit here is a conflict with them."""

import argparse
import dataclasses
import enum
import re
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from scipy import stats

import mcstudy
from mcstudy import Draw, Estimate, StudyError, laws
from mcstudy.estimators import method

OPTIONS = {"cap": 1.5, "weights": np.linspace(0, 1, 5), "pattern": re.compile("a+")}
ARGUMENTS = argparse.Namespace(k=2, name="trimmed")
FRAME = pd.DataFrame({"x": [1.0, 2.0], "label": ["a", "b"]})
LOG = []


class Kind(enum.Enum):
    PLAIN = 1


@lru_cache
def weight(k):
    return 1 / (1 + k)


def trimmed(x, share=0.1, *, kind=Kind.PLAIN):
    LOG.append(len(x))
    cut = int(share * len(x)) + ARGUMENTS.k
    kept = [min(v, OPTIONS["cap"]) for v in np.sort(x)[cut:-cut]]
    return {"mean": weight(kind.value) * np.mean(kept) + FRAME.x.sum()}


def shrinking(factor):
    def estimator(x):
        if not len(x):
            raise StudyError("no data")
        return Estimate({"mean": factor * x.mean()}, status=mcstudy.Status.OK)

    return estimator


@dataclasses.dataclass
class Model:
    shift: float
    noise: object = dataclasses.field(default_factory=lambda: stats.t(5, scale=2))

    @property
    def params(self):
        return {"mean": self.shift}

    def rvs(self, size, rng=None):
        return Draw(self.shift + self.noise.rvs(size, random_state=rng), self.params)


def gumbel(x, loc, scale):
    z = (x - loc) / scale
    return -z - np.exp(-z) - np.log(scale)


OBJECTS = {
    "function": trimmed,
    "partial": partial(trimmed, share=0.2),
    "closure": shrinking(0.9),
    "instance": Model(1.0),
    "our function": lambda x: mcstudy.fit(x, laws.NIG, "mle"),
    "our methods": [method(name) for name in ("mle", "pmle", "cgmm", "gmc4", "msq_foq")],
    "our laws": [laws.TSS(alpha=0.5, delta=1, lam=1), 2 * laws.StudentT(nu=4, mu=0, sigma=1) + 1],
    "our affine law": -laws.TSS(alpha=0.5, delta=1, lam=1),
    "our sampler": mcstudy.with_sampler(laws.TSS(alpha=0.5, delta=1, lam=1), "rejection"),
    "own family": laws.from_logpdf(
        gumbel,
        domains={"loc": (-np.inf, np.inf), "scale": (0, np.inf)},
        start=lambda x: {"loc": x.mean(), "scale": x.std()},
    ),
}
