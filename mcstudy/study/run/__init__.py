"""Computing the pending fits.

Start at `driver.py`, which takes batches from the plan and writes their results. A batch goes:

    backends.py       in this process, in one child, or on a cluster
    dask_backend.py   to a worker, which holds the study
    sandbox.py        supervises the child process that fits, which `guardian.py` cleans up after
    batch.py          draws each sample, and fills the rows of fits, in memory that outlives a crash
    outcome.py        calls one estimator, times it, and checks its answer

A serial run without a timeout goes straight from `backends.py` to `batch.py`. In any other, the
user's code travels by value: `pickling.py` packs it, and `mirror.py` rebuilds its modules.
`repeatability.py` and `recheck.py` try that code before it is trusted, the latter on
`stored_fits.py`. `interrupts.py` keeps a signal from cutting a write short.
"""
