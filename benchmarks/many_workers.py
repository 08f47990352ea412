"""Whether one driver keeps many workers busy. Run on an idle machine.

    python benchmarks/many_workers.py [--workers 200] [--replications 5000]

The driver, its store and Dask are real. The workers are simulated: threads of Dask workers in
another process, which sleep for as long as their fits would take, and answer with random numbers.
It prints its figures and exits with 1 if one misses its target.
"""

import argparse
import asyncio
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster, Worker

import mcstudy
from mcstudy.study.clusters import local
from mcstudy.study.run import sandbox
from mcstudy.study.run.batch import Rows, gathered
from mcstudy.study.store.writer import Store

SCENARIOS, SIZES, ESTIMATORS, PARAMETERS = 15, [10, 20, 40, 80], 8, 10
SECONDS_A_FIT = 0.0075  # as in cts_n1000
THREADS = 10  # of each Dask worker
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


class Model:
    def __init__(self):
        self.params = {f"p{k}": 0.0 for k in range(PARAMETERS)}

    def rvs(self, size, rng=None):
        raise NotImplementedError


def simulate(self, job, abandoned=None):
    """In place of `Sandbox.run`. A fit's `objective` is the time at which its batch began."""
    began, work = time.time(), job.batch
    filled = Rows.blank(work)
    rows = filled.fits
    rows["values"][..., :4] = np.random.default_rng().random(rows["values"][..., :4].shape)
    rows["seconds"], rows["objective"], rows["status"] = SECONDS_A_FIT, began, 1
    results = gathered(filled, work.fits * SECONDS_A_FIT, {})
    time.sleep(max(began + results.elapsed - time.time(), 0))
    return results


async def serve(address: str, workers: int) -> None:
    sandbox.Sandbox.run = simulate
    counts = [min(THREADS, workers - first) for first in range(0, workers, THREADS)]
    started = [await Worker(address, nthreads=k, memory_limit=0, **LOOPBACK) for k in counts]
    await asyncio.gather(*(worker.finished() for worker in started))


def measure(workers: int, replications: int) -> bool:
    study = mcstudy.Study(
        scenarios={f"s{k}": Model() for k in range(SCENARIOS)},
        n=SIZES,
        estimators={f"e{k}": np.mean for k in range(ESTIMATORS)},
        replications=replications,
    )
    batches, write = [], Store.write
    Store.write = lambda store, group: (batches.extend(x.batch for x in group), write(store, group))
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        command = [sys.executable, __file__, f"--workers={workers}", "--serve"]
        with subprocess.Popen([*command, cluster.scheduler_address]) as process:
            try:
                client.wait_for_workers(-(-workers // THREADS))
                me = psutil.Process()
                began, cpu, wrote = time.time(), time.process_time(), me.io_counters().write_chars
                ds = study.run(folder, cluster=lambda: nullcontext(client), progress=False)
                clock, cpu = time.time() - began, time.process_time() - cpu
                wrote = me.io_counters().write_chars - wrote
            finally:
                process.kill()
        size = sum(file.stat().st_size for file in Path(folder).rglob("*") if file.is_file())
        starts, fits = np.unique(ds["objective"].values, return_counts=True)

    ends = starts + fits * SECONDS_A_FIT
    low, high = starts[0] + np.array([0.1, 0.9]) * (ends.max() - starts[0])
    busy = (ends.clip(low, high) - starts.clip(low, high)).sum() / (high - low) / workers
    whole, cost = fits.sum() * SECONDS_A_FIT / workers / clock, 1000 * cpu / len(batches)
    print(f"{workers} workers, {len(batches):,} batches, {clock:.0f} s")
    print(f"busy: {busy:.1%} in the middle four fifths, {whole:.1%} of the whole run")
    print(f"driver and scheduler: {cost:.1f} ms of CPU a batch; {wrote / size:.1f} bytes written")
    print("for each one stored. The targets are 95% in the middle, and 5 ms.")
    return busy >= 0.95 and cost <= 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--workers", type=int, default=200)
    parser.add_argument("--replications", type=int, default=5000)
    parser.add_argument("--serve", metavar="ADDRESS", help=argparse.SUPPRESS)
    options = parser.parse_args()
    dask.config.set(local._SETTINGS)  # or the monitors of so many workers would fill a core
    if options.serve:
        asyncio.run(serve(options.serve, options.workers))
    else:
        sys.exit(not measure(options.workers, options.replications))


if __name__ == "__main__":
    main()
