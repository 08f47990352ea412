"""Harm each file of a store in turn, and count what `check`, a reader and a run make of it.

python benchmarks/damage.py [--flips 3] [--no-repair]
"""

from __future__ import annotations

import argparse
import logging
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from mcstudy import Draw, Estimate, Study, StudyError, grid
from mcstudy.cli.commands import check
from mcstudy.study.store.dataset import open_store


def draw(n, rng, shift):
    mean = shift + rng.normal()
    return Draw(rng.normal(mean, 2, n), {"mean": mean, "sd": 2.0}, null=shift == 0)


def moments(x):
    stderr = {"mean": x.std() / np.sqrt(x.size)}
    return Estimate({"mean": x.mean(), "sd": x.std()}, stderr, extra={"largest": x.max()})


def fussy(x):
    if x[0] > 2:
        raise ArithmeticError("too large")
    return {"mean": x[0]}


def run(path: Path) -> None:
    estimators = {"moments": moments, "fussy": fussy}
    study = Study(scenarios=grid(draw, shift=[0, 1]), n=10, estimators=estimators, replications=20)
    study.run(path, cluster="serial", progress=False)


def harmed(data: bytes, harm: str, rng: np.random.Generator) -> bytes | None:
    if harm == "flip":
        bits = bytearray(data)
        bits[rng.integers(len(data))] ^= 1 << rng.integers(8)
        return bytes(bits)
    return data[: rng.integers(len(data))] if harm == "truncate" else None


def outcome(action: Callable[[], str]) -> str:
    try:
        return action()
    except StudyError:
        return "refused"
    except Exception as error:
        return f"CRASH {error!r}"


def checked(path: Path) -> str:
    try:
        check(path)
    except Exception as error:
        if "damaged" not in str(error):
            raise
        return "damaged"
    return "sound"


def read(path: Path, right: xr.Dataset) -> str:
    ds = open_store(path).load()
    if "cautions" in ds.attrs:
        return "warned"
    return "right" if ds.equals(right) and ds.config == right.config else "SILENTLY WRONG"


def plain(path: Path, right: xr.Dataset) -> str:
    """Whether a file that passed the check is as good as before to xarray, too."""
    return "harmless" if xr.open_zarr(path, chunks=None).identical(right) else "MISSED"


def repaired(path: Path, right: xr.Dataset) -> str:
    run(path)
    after, before = (x.drop_vars(["seconds", "runtime"]) for x in (open_store(path), right))
    return "restored" if checked(path) == "sound" and after.equals(before) else "NOT RESTORED"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flips", type=int, default=1, help="for each file")
    parser.add_argument("--no-repair", action="store_true")
    args, rng, counts = parser.parse_args(), np.random.default_rng(0), Counter()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        original, path = Path(folder, "original"), Path(folder, "harmed")
        run(original)
        right = xr.open_zarr(original).load()
        files = sorted(x for x in original.rglob("*") if x.is_file() and x.stat().st_size)
        for file in files:
            for harm in ["flip"] * args.flips + ["truncate", "delete"]:
                shutil.copytree(original, path)
                name = file.relative_to(original)
                (path / name).unlink()
                if (data := harmed(file.read_bytes(), harm, rng)) is not None:
                    (path / name).write_bytes(data)
                found = [outcome(lambda: checked(path)), outcome(lambda: read(path, right))]
                if found[0] == "sound":
                    found[0] = outcome(lambda: plain(path, right))
                if not args.no_repair:
                    found.append(outcome(lambda: repaired(path, right)))
                counts[harm, *found] += 1
                if found[0] != "damaged" or found[2:] not in ([], ["restored"]):
                    print(name, harm, *found, flush=True)
                shutil.rmtree(path)
    print(f"\n{len(files)} files. Harm, check, reader, run:")
    for key, count in sorted(counts.items()):
        print(f"{count:6}", *key, sep="  ")


if __name__ == "__main__":
    main()
