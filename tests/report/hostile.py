"""A study whose every name would be markup somewhere."""

import json
from types import SimpleNamespace

from mcstudy import Estimate
from tests.study import toys

SCENARIO = "<script>alert(1)</script> & | *a* [b](c) α 漢"
ESTIMATOR = r"=1+1 $\nosuch{$ _x_ 50% #~^"
PARAMETER = r"@λ₊ $x^$ \input{y} <b>"
MESSAGE = r"<img src=x> `é` \end{document}"


class Model:
    domains = {PARAMETER: SimpleNamespace(low=0, high=2)}  # noqa: RUF012

    def __init__(self, more=()):
        self.params = dict.fromkeys([PARAMETER, *more], 1.0)

    def rvs(self, size, rng=None):
        return rng.normal(1, size=size)

    def cramer_rao(self, n):
        return dict.fromkeys(self.params, 2.114)


def run(output=None, more=(), others=()):
    names = [PARAMETER, *more]

    def fragile(x):
        if x[0] > 2:
            raise ArithmeticError(MESSAGE)
        return Estimate(dict.fromkeys(names, x.mean()), dict.fromkeys(names, 0.3))

    wild = dict.fromkeys(["_wild", *others], lambda x: dict.fromkeys(names, 1e8 * x[0]))
    ds = toys.run(output, scenarios={SCENARIO: Model(more)}, estimators={ESTIMATOR: fragile} | wild)
    settings = {"start": "truth", "count": "converged", "family": "nts", "convention": "nzokem"}
    return ds.assign_attrs(config=json.dumps(json.loads(ds.attrs["config"]) | settings))
