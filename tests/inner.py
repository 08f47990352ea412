"""Inner names that several tests need and no public name reaches. A move is mended here alone."""

from mcstudy.analysis.datasets import DatasetReader
from mcstudy.cli.build import build
from mcstudy.cli.config import load
from mcstudy.report.writing import stored_table
from mcstudy.study.store import layout
from mcstudy.study.store.dataset import open_store

__all__ = [
    "DatasetReader",
    "build",
    "limit_blocks",
    "limit_chunks",
    "load",
    "open_store",
    "table_after_a_run",
]


def table_after_a_run(ds):
    """As the command line makes it: from the stored measures, where `table` computes them anew."""
    return stored_table(DatasetReader(ds))


def limit_chunks(monkeypatch, values):
    """Give a new store's chunks so few values that a small study has several."""
    monkeypatch.setattr(layout, "_CHUNK_VALUES", values)


def limit_blocks(monkeypatch, values):
    """Have the analysis read so few values at a time that a small study has several blocks."""
    monkeypatch.setattr("mcstudy.analysis.series._BLOCK_VALUES", values)
