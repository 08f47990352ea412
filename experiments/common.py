"""What the scripts share: the data folder, the published figures, and the page they write."""

from __future__ import annotations

import argparse
import math
import os
import platform
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HERE = Path(__file__).resolve().parent
RESULTS = HERE.parent / "results"


def data_folder(description: str | None, *files: str) -> Path:
    """The script's argument, or else MCSTUDY_DATA. Exits with 2 unless it holds `files`."""
    parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
    parser.add_argument(
        "folder",
        nargs="?",
        default=os.environ.get("MCSTUDY_DATA") or None,
        type=Path,
        help=f"holds {', '.join(files) or 'the data'}; by default MCSTUDY_DATA",
    )
    folder = parser.parse_args().folder
    if folder is None:
        parser.error("give the data folder, or set MCSTUDY_DATA")
    if missing := [name for name in files if not (folder / name).is_file()]:
        parser.error(f"{folder} lacks {', '.join(missing)}")
    return folder


def published(name: str) -> pd.DataFrame:
    """experiments/published/NAME.csv, whose lines that start with # give the source."""
    return pd.read_csv(HERE / "published" / f"{name}.csv", comment="#")


def cell(value: object, spec: str = ".4g") -> str:
    """A table's cell. `spec` formats floats; a dash stands for no value."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "–"
    return format(value, spec) if isinstance(value, float) else str(value).replace("|", "\\|")


def markdown(table: pd.DataFrame, formats: str | Mapping[str, str] = ".4g") -> str:
    """The columns, without the index. `formats` is one format, or column -> format."""
    specs = [formats if isinstance(formats, str) else formats.get(c, ".4g") for c in table]
    rows = [
        [cell(name) for name in table],
        ["---:" if pd.api.types.is_numeric_dtype(kind) else "---" for kind in table.dtypes],
        *(map(cell, row, specs) for row in table.itertuples(index=False)),
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def with_alpha(law, alpha):
    """The law with another alpha and the same variance."""
    moved = replace(law, alpha=alpha)
    return moved.at_time(law.var() / moved.var())


class Page:
    """results/NAME.md, for experiments/NAME.py. Its clock starts when it is made."""

    def __init__(self, name: str, title: str, arguments: str = "DATA_FOLDER") -> None:
        self.name, self._title, self._arguments = name, title, arguments
        self._blocks: list[str] = []
        self._started = time.perf_counter(), time.process_time()
        RESULTS.mkdir(exist_ok=True)

    def heading(self, text: str) -> None:
        self._blocks.append(f"## {text}")

    def text(self, *paragraphs: str) -> None:
        self._blocks += paragraphs

    def table(self, table: pd.DataFrame, formats: str | Mapping[str, str] = ".4g") -> None:
        self._blocks.append(markdown(table, formats))

    def figure(self, figure: Figure, label: str, caption: str) -> None:
        """Saved beside the page as NAME_LABEL.png."""
        file = f"{self.name}_{label}.png"
        figure.savefig(RESULTS / file, dpi=70)
        self._blocks.append(f"![{caption}]({file})")

    def write(self, run: str = "") -> Path:
        """`run` replaces the script's own command and time, for a page that only reads a store."""
        wall, cpu = time.perf_counter() - self._started[0], time.process_time() - self._started[1]
        command = f"python experiments/{self.name}.py {self._arguments}".strip()
        own = f"Written by `{command}` in {wall:.0f} s ({cpu:.0f} s of CPU in the main process)"
        origin = f"{run or own}, on {os.cpu_count()} {platform.machine()} cores."
        path = RESULTS / f"{self.name}.md"
        path.write_text("\n\n".join([f"# {self._title}", origin, *self._blocks]) + "\n", "utf-8")
        print(f"wrote {path}")
        return path
