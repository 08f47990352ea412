"""Seeded samples on which a search may stall, for the part `hard` of speed.py.

A case is reproduced by `mcstudy.fit(sample("nts", "spike", 0), laws.NTS, "msq_foq")`.
"""

import zlib

import numpy as np

from mcstudy import laws
from mcstudy._listing import LAWS

KINDS = ("swept", "spike", "outlier", "few", "few_outlier", "ties", "zeros", "uniform")


def family(name):
    return getattr(laws, LAWS[name].class_name)


def truth(name, rng, spike):
    """alpha is uniform on (0.2, 1.9), halved if it must be; lam is log-uniform on (0.01, 10)."""
    params, domains = dict(LAWS[name].keywords), family(name).domains
    for key in params:
        if key.startswith("alpha") and name not in ("nig", "gh"):
            params[key] = rng.uniform(0.2, 1.9) * min(domains[key].high, 2) / 2
        elif key.startswith("lam") and name not in ("skew_t", "gh"):
            params[key] = 10 ** rng.uniform(-2, 1)
    shrink = 10 ** rng.uniform(-3, -1) if spike else 1  # as for returns over a minute
    return family(name)(**{k: v * shrink if "delta" in k else v for k, v in params.items()})


def sample(name, kind, seed):
    """Of one of `KINDS`, for the family that `model=name` gives."""
    rng = np.random.default_rng([seed, zlib.crc32(f"{name} {kind}".encode())])
    n = rng.integers(8, 30) if kind.startswith("few") else 1000
    x = truth(name, rng, kind == "spike").rvs(n, rng=rng)
    spread = np.subtract(*np.quantile(x, [0.75, 0.25]))
    if kind.endswith("outlier"):
        x[0] = np.median(x) + spread * 10 ** rng.uniform(1, 5)
    elif kind == "ties":
        x = np.ceil(4 * x / spread) * spread / 4
    elif kind == "zeros":  # as of days without trade
        x[: rng.integers(100, 600)] = np.median(x)
    elif kind == "uniform":
        x = rng.uniform(1, 2, n)
    return x
