"""Rebuild results/: run the experiments, and write a page for each.

    python experiments/rebuild.py [NAME ...] [--resume] [--replications R]

The pages on real data are rebuilt when MCSTUDY_DATA names the data folder.
"""

import argparse
import os
import subprocess
import sys

import bhootna_pages
import fallahgoul_pages
import identification_pages
import massing_pages
import nzokem_pages
import xarray as xr
from common import HERE, RESULTS, Page

PAGES = identification_pages, massing_pages, fallahgoul_pages, bhootna_pages, nzokem_pages
STUDIES = {name: module for module in PAGES for name in module.TITLES}
SCRIPTS = ["massing_protocol", "fallahgoul_protocol"]
ON_REAL_DATA = ["massing_real", "nzokem_real", "fallahgoul_real", "bhootna_power"]


def study(name: str, resume: bool, replications: int | None) -> None:
    store, shown = RESULTS / f"{name}.zarr", [f"+experiment={name}"]
    if replications:
        shown.append(f"replications={replications}")
    settings = [*shown, f"output={store}", f"overwrite={not resume}"]
    subprocess.run(
        [sys.executable, "-m", "mcstudy", *settings], check=True, stdout=subprocess.DEVNULL
    )
    ds = xr.open_zarr(store).load()
    page = Page(name, STUDIES[name].TITLES[name])
    STUDIES[name].write(page, ds)
    page.write(f"Run by `python -m mcstudy {' '.join(shown)}` in {ds.attrs['elapsed']:.0f} s")


def main() -> None:
    known = [*STUDIES, *SCRIPTS, *ON_REAL_DATA]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--resume", action="store_true", help="keep the fits already stored")
    parser.add_argument("--replications", type=int, help="of each study, in place of its own")
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"unknown page {min(unknown)!r}")
    for name in options.names or known:
        if name in STUDIES:
            study(name, options.resume, options.replications)
        elif name in ON_REAL_DATA and not options.names and not os.environ.get("MCSTUDY_DATA"):
            print(f"left {name} as it is: MCSTUDY_DATA is not set", file=sys.stderr)
        else:
            subprocess.run([sys.executable, HERE / f"{name}.py"], check=True)


if __name__ == "__main__":
    main()
