"""Small trial fits that load the compiled kernels, so that no real fit is timed with that.

If the kernels have to be compiled, `numerics.helpers` does the trials that share few kernels with
the density's in other processes.
"""

from collections.abc import Iterable
from functools import partial

from mcstudy.estimators.fitting import METHODS, fit
from mcstudy.laws import CTS, TSS
from mcstudy.laws._core import first_use
from mcstudy.numerics import helpers

# The method that has the kernels of all whose names start so; the others need those of mle.
_TRIALS = {"msq": "msq_foq", "gmc": "gmc4", "cgmm": "cgmm", "gmm": "gmm"}
_WITHOUT_DENSITY = ("gmc4", "cgmm", "gmm")
_done: set[str] = set()


def _try(trial: str) -> None:
    sample = first_use.trial_sample()
    if trial == "law":  # a study draws from it, and may ask a fit for its quantiles
        law = TSS(alpha=0.5, delta=1, lam=1)
        law.logpdf(law.rvs(100, rng=0))
    else:
        fit(sample, TSS, trial)
    if trial == "mle":
        fit(sample, CTS, starts=1)  # has a drift, and ends on the boundary
        first_use.likelihood()  # for a walk among cusps


def warm_up(methods: Iterable[str] = METHODS) -> None:
    """Load the kernels that the methods need, compiling them on first use on all cores.

    Parameters
    ----------
    methods
        Names from `METHODS`; by default, all.
    """
    needed = {
        next((trial for stem, trial in _TRIALS.items() if name.startswith(stem)), "mle")
        for name in methods
    }
    order = ("law", "mle", "msq_foq", *_WITHOUT_DENSITY)
    trials = [trial for trial in order if trial in {"law", *needed} - _done]
    # In the order in which they are needed here.
    aside: list[helpers.Task] = [
        [first_use.factors],
        [first_use.sampler, first_use.panels],
        [first_use.optimiser, first_use.likelihood],
        [partial(_try, trial) for trial in _WITHOUT_DENSITY if trial in trials],  # of one kernel
    ]
    with helpers.planning(aside):
        for trial in trials:
            _try(trial)
            _done.add(trial)
