from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mcstudy.specification import Specification
from mcstudy.study.design import Design
from mcstudy.study.plan import Plan, Results
from mcstudy.study.seeds import Streams


def batches(pending, seconds_a_fit, running=0):
    """All batches for `pending`, whose axes are (n, estimator, replication)."""
    scenarios = {"s": SimpleNamespace(truth={"p": 0}, sizes=())}
    names = tuple(map(str, range(pending.shape[1])))
    specification = Specification(seed=1, level=0.95, scenarios={}, estimators={})
    design = Design(scenarios, tuple(range(len(pending))), names, pending.shape[2], specification)
    plan = Plan(design, lambda scenario, n: pending[n])
    assert plan.fits == pending.sum()
    while batch := plan.take(running):
        plan.learn(Results(batch, {}, batch.fits * seconds_a_fit))
        yield batch


@given(arrays(bool, (2, 3, 40)), st.sampled_from([0, 0.01, 10]), st.integers(0, 300))
def test_each_pending_cell_is_handed_out_once(pending, seconds, running):
    times = np.zeros(pending.shape, int)
    for batch in batches(pending, seconds, running):
        times[batch.n, list(map(int, batch.estimators)), batch.start : batch.stop] += 1
    assert (times == pending).all()


def test_batches_settle_at_a_second():
    fits = [batch.fits for batch in batches(np.ones((1, 2, 5000), bool), 1 / 256)]
    assert set(fits[4:-1]) == {256}


@pytest.mark.parametrize("workers", [2, 16])
@pytest.mark.parametrize("replications", [20_000, 20_100, 20_200])
def test_workers_finish_together(workers, replications):
    busy = np.zeros(workers)
    for batch in batches(np.ones((1, 1, replications), bool), 1 / 256, running=2 * workers - 1):
        busy[busy.argmin()] += batch.fits / 256
    assert np.ptp(busy) <= 1 / 8


def test_every_part_of_a_name_gives_another_stream():
    keys = [(1, "a", 10), (2, "a", 10), (1, "b", 10), (1, "a", 11), (1, "a", 10, "e"), (1, "a1", 0)]
    draws = {Streams(*key)[replication].random() for key in keys for replication in range(50)}
    assert len(draws) == 50 * len(keys)
