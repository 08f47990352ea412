"""Time and peak memory of reading large stores. Run on an idle machine.

    python benchmarks/large_store.py [wide] [large] [tenfold] [--only table html ...]

Each store is built in a temporary folder, and each command runs in a new process. It prints its
figures and exits with 1 if one misses its target.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIZES = [10, 20, 40, 80]
# scenarios, estimators, parameters, replications
DESIGNS = {"wide": (125, 2, 1, 1000), "large": (15, 8, 10, 5000), "tenfold": (150, 8, 10, 5000)}
MEGABYTES, IDLE_SECONDS = 600, 3  # the second is for the 500 cells of "wide"
STUDY = """
from mcstudy import Estimate


class Noise:
    def __init__(self, centre, parameters):
        self.centre, self.parameters = centre, parameters

    @property
    def params(self):
        return {f"p{k}": float(self.centre) for k in range(self.parameters)}

    def rvs(self, size, rng=None):
        return rng.normal(self.centre, size**-0.5, (2, self.parameters))


def answer(x, weight):
    return x[0] + weight * (x[1] - x[0]), abs(x[1] - x[0]) / 10 + 0.15


def blend(x, weight):
    return Estimate(*({f"p{k}": y for k, y in enumerate(row)} for row in answer(x, weight)))
"""
SUMMARIZE = "import mcstudy, xarray; mcstudy.summarize(xarray.open_zarr('store.zarr'))"
REPORT = ["-m", "mcstudy", "report", "store.zarr"]
COMMANDS = {
    "idle": ["-m", "mcstudy", "+experiment=noise", "--config-dir=."],
    "status": ["-m", "mcstudy", "status", "store.zarr"],
    "table": REPORT,
    "summarize": ["-c", SUMMARIZE],
    "html": [*REPORT, "--output=report.html"],
    "csv": [*REPORT, "--output=report.csv"],
    "merge": ["-m", "mcstudy", "merge", "store.zarr", "--output=merged.zarr"],
}


def describe(folder: Path, scenarios: int, estimators: int, parameters: int, length: int) -> None:
    weights = {f"e{k}": k / estimators for k in range(estimators)}
    experiment = {
        "model": {"_target_": "noise.Noise", "centre": 0, "parameters": parameters},
        "grid": {"centre": list(range(scenarios))},
        "estimator": {k: {"_target_": "noise.blend", "weight": w} for k, w in weights.items()},
        "n": SIZES,
        "replications": length,
        "output": "store.zarr",
    }
    (folder / "experiment").mkdir()
    (folder / "experiment" / "noise.yaml").write_text(json.dumps(experiment))
    (folder / "noise.py").write_text(STUDY)


def fill() -> None:
    """Write the fits that a run in this folder would give, all replications of a cell at once."""
    import numpy as np

    from mcstudy.analysis.levels import Z95
    from mcstudy.cli.build import build
    from mcstudy.cli.config import load
    from mcstudy.study.plan import Batch
    from mcstudy.study.run.batch import Rows, gathered
    from mcstudy.study.seeds import Streams
    from mcstudy.study.store.writer import writing

    config = load(["+experiment=noise"], Path.cwd())
    design = build(config, Path.cwd())._design
    answer, length = sys.modules["noise"].answer, design.replications
    with writing(Path("store.zarr"), design, False, length) as store:
        for name, scenario in design.scenarios.items():
            for n in design.n:
                whole = Batch(name, n, design.estimators, 0, length, tuple(scenario.truth))
                filled = Rows.blank(whole)
                rows = filled.fits
                streams = Streams(design.seed, name, n)
                x = np.stack([scenario.model.rvs(n, streams[r]) for r in range(length)], axis=1)
                for k, spec in enumerate(config.estimator.values()):
                    estimate, stderr = answer(x, spec["weight"])
                    ends = estimate - Z95 * stderr, estimate + Z95 * stderr
                    rows["values"][:, k, :, :4] = np.stack([estimate, stderr, *ends], axis=-1)
                rows["seconds"], rows["status"] = 2e-5, 1
                store.write([gathered(filled, 0.0, {})])
        store.summarize()


def measured(arguments: list[str], folder: Path) -> tuple[float, float, float]:
    """Seconds by the clock, CPU seconds and peak megabytes of a new Python process."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(arguments)} exited with {process.returncode}")
    megabytes = usage.ru_maxrss / 1e6 * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes


def benchmark(design: str, commands: list[str]) -> bool:
    scenarios, estimators, parameters, length = DESIGNS[design]
    needed, met = 80 * len(SIZES) * math.prod(DESIGNS[design]), True  # four floats and some, twice
    with tempfile.TemporaryDirectory() as name:
        if (free := shutil.disk_usage(name).free) < needed:
            sys.exit(f"{design} needs {needed / 1e9:.1f} GB in {name}, which has {free / 1e9:.1f}")
        print(
            f"{design}: {scenarios} scenarios x {len(SIZES)} n x {estimators} estimators x "
            f"{parameters} parameters x {length:,} replications"
        )
        describe(Path(name), *DESIGNS[design])
        # In a process of its own, since a child's peak memory starts from its parent's.
        measured([str(Path(__file__).resolve()), "--fill"], Path(name))
        for command in commands:
            clock, cpu, megabytes = measured(COMMANDS[command], Path(name))
            print(
                f"  {command:<10}{clock:6.1f} s{cpu:7.1f} s of CPU{megabytes:6.0f} MB", flush=True
            )
            slow = (design, command) == ("wide", "idle") and clock >= IDLE_SECONDS
            met &= megabytes < MEGABYTES and not slow
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("designs", nargs="*", default=["wide", "large"], help=", ".join(DESIGNS))
    parser.add_argument("--only", nargs="+", choices=COMMANDS, default=list(COMMANDS))
    parser.add_argument("--fill", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.fill:
        fill()
        return
    if unknown := set(options.designs) - set(DESIGNS):
        parser.error(f"unknown design {unknown.pop()!r}; choose from {', '.join(DESIGNS)}")
    met = [benchmark(design, options.only) for design in options.designs]
    print(f"the targets are {MEGABYTES} MB, and {IDLE_SECONDS} s for the idle run of wide")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
