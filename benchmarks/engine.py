"""What the engine itself costs. Run on an idle machine with at least two cores.

    python benchmarks/engine.py scale [--replications 1000000]
    python benchmarks/engine.py throughput [--replications 2000] [--rounds 3]

Each prints its figures and exits with 1 if one misses its target.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mcstudy


class Uniform:
    @property
    def params(self) -> dict[str, float]:
        return {"mean": 0.5}

    def rvs(self, size, rng=None):
        return rng.random(size)


def trivial(replications: int) -> dict[str, float]:
    """One run on two workers, from building the study to its summaries."""
    began = time.perf_counter()
    study = mcstudy.Study(
        scenarios={"uniform": Uniform()},
        n=10,
        estimators={"mean": lambda x: {"mean": x.mean()}},
        replications=replications,
    )
    with tempfile.TemporaryDirectory() as folder:
        if study.run(folder, workers=2, progress=False).valid.item() != replications:
            sys.exit("some fits failed")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "seconds": time.perf_counter() - began,
        "megabytes": peak / 1e6 * (1 if sys.platform == "darwin" else 1024),
    }


def measured(replications: int) -> dict[str, float]:
    """`trivial` in a new process, whose peak memory is then its own."""
    command = [sys.executable, __file__, "once", "--replications", str(replications)]
    return json.loads(subprocess.check_output(command))


def scale(replications: int) -> bool:
    tenth, whole = measured(replications // 10), measured(replications)
    for count, run in ((replications // 10, tenth), (replications, whole)):
        print(f"{count:>9,} replications: {run['seconds']:.1f} s, driver {run['megabytes']:.0f} MB")
    ratio = whole["seconds"] / tenth["seconds"]
    print(f"ratio {ratio:.1f}; the targets at 1,000,000 are 90 s, 1,000 MB and 12")
    return whole["seconds"] < 90 and whole["megabytes"] < 1000 and ratio <= 12


def side_by_side(replications: int, *runs: list[str]) -> tuple[float, float]:
    """Runs of cts_n1000 at once. Per second, start-up included: replications, and CPU in fits."""
    import xarray as xr

    command = [sys.executable, "-m", "mcstudy", "+experiment=cts_n1000"]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        processes = [
            subprocess.Popen(
                [*command, f"replications={replications}", f"output={Path(folder, str(i))}", *run],
                stdout=log,
                stderr=log,
            )
            for i, run in enumerate(runs)
        ]
        codes = [process.wait() for process in processes]
        seconds = time.perf_counter() - began
        if any(codes):
            log.seek(0)
            sys.exit(log.read())
        fitting = sum(float(xr.open_zarr(store).seconds.sum()) for store in Path(folder).iterdir())
    return len(runs) * replications / seconds, fitting / seconds


def throughput(replications: int, rounds: int) -> bool:
    """Every run does the same fits. The two ways take turns, as a machine's speed drifts."""
    serial = ["cluster=serial"]
    side_by_side(1, serial)  # fills the cache of compiled kernels
    apart, together = [side_by_side(replications, serial, serial)], []
    print(f"two serial runs: {apart[-1][0]:.1f} replications a second")
    for _ in range(rounds):
        together.append(side_by_side(replications, ["cluster.workers=2"]))
        print(f"two workers:     {together[-1][0]:.1f}")
        apart.append(side_by_side(replications, serial, serial))
        print(f"two serial runs: {apart[-1][0]:.1f}")
    # Each run on workers against the mean of the serial runs before and after it.
    ratios = np.array(together) / ((np.array(apart[:-1]) + apart[1:]) / 2)
    # The second is free of drift, but blind to whatever makes the fits themselves slower.
    for name, values in zip(("throughput", "CPU time in fits"), ratios.T, strict=True):
        print(f"{name}: {values.mean():.1%} of serial ({values.min():.1%} to {values.max():.1%})")
    print("the target for throughput is 90%")
    return bool(ratios[:, 0].mean() >= 0.9)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["scale", "throughput", "once"])
    parser.add_argument("--replications", type=int)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if args.what == "once":
        print(json.dumps(trivial(args.replications or 1_000_000)))
    elif args.what == "scale":
        sys.exit(not scale(args.replications or 1_000_000))
    else:
        sys.exit(not throughput(args.replications or 2000, args.rounds))


if __name__ == "__main__":
    main()
