"""What a store holds, as of its last commit."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.specification import StoreConfig
from mcstudy.study.errors import StudyError
from mcstudy.study.store import folder, layout
from mcstudy.study.store.arrays import Array, Index

Cell = tuple[int, int]  # the positions of a scenario and an n


def existing(path: str | os.PathLike[str]) -> Contents:
    contents = Contents.read(Path(path).expanduser())
    if contents is None:
        raise StudyError(f"there is no store at {path}.")
    return contents


def stored_config(path: Path) -> StoreConfig:
    """Empty where there is no store yet."""
    try:
        metadata = folder.committed(path)
    except OSError:  # for the writer to explain
        return StoreConfig()
    return StoreConfig.read(metadata[".zattrs"]) if metadata else StoreConfig()


@dataclass
class Contents:
    path: Path
    attrs: dict[str, Any]
    config: StoreConfig
    arrays: dict[str, Array]
    tables: dict[str, np.ndarray] = field(default_factory=dict)  # all that is not by fit
    lost_files: list[str] = field(default_factory=list)  # of the tables and the metadata

    @classmethod
    def read(cls, path: Path) -> Contents | None:
        """None where there is no store yet."""
        if (metadata := folder.committed(path)) is None:
            return None
        attrs = {key: x for key, x in metadata[".zattrs"].items() if key != "coordinates"}
        config = StoreConfig.read(attrs)
        stored = {name: metadata.get(f"{name}/.zarray") for name in layout.variables(config)}
        if lost := [f"{name}/.zarray" for name, entry in stored.items() if entry == {}]:
            raise StudyError(
                f"{path} is damaged: {folder.COMMIT} and {lost[0]} are both lost. Copy either "
                "again, or start afresh with overwrite=true."
            )
        arrays = {
            name: Array(path / name, tuple(x["shape"]), tuple(x["chunks"]), np.dtype(x["dtype"]))
            for name, x in stored.items()
            if x is not None  # an older store lacks a newer variable
        }
        contents = cls(path, attrs, config, arrays)
        files = [folder.COMMIT, *metadata]
        contents.lost_files += [key for key in files if not folder.read_json(path / key)]
        contents._read_tables()
        return contents

    def _read_tables(self) -> None:
        for name, array in self.arrays.items():
            if name not in layout.RESULTS:
                lost: list[Index] = []
                self.tables[name] = array.read(lost=lost)
                self.lost_files += [self.relative(array.file(index)) for index in lost]
        # Format 1 kept their names in the coordinate alone.
        self.config.parameters = self.config.parameters or self.tables["parameter"].tolist()

    def relative(self, file: Path) -> str:
        return file.relative_to(self.path).as_posix()

    @property
    def labels(self) -> dict[str, list[Any]]:
        """Along each dimension but `replication`. The coordinates only repeat the config."""
        return {dim: list(self.config.labels(dim)) for dim in (*layout.DIMS[:-1], "output")}

    def positions(self) -> dict[str, dict[Any, int]]:
        return {dim: {x: i for i, x in enumerate(labels)} for dim, labels in self.labels.items()}

    def coordinates(self) -> dict[str, np.ndarray]:
        labels = self.labels | {"replication": np.arange(self.sizes["replication"])}
        arrays = self.arrays
        found = {
            dim: np.asarray(x, arrays[dim].dtype) for dim, x in labels.items() if dim in arrays
        }
        return found | layout.factors(self.config)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(layout.DIMS, self.arrays["estimate"].shape, strict=True))

    @property
    def checksums(self) -> Array:
        """One for each fit, or 0 for none. Hidden from Zarr, as they are no result."""
        status = self.arrays["status"]
        return replace(status, folder=status.folder / ".checksums", dtype=np.dtype("<u4"))

    def cells(self) -> Iterator[Cell]:
        sizes = self.sizes
        return ((s, n) for s in range(sizes["scenario"]) for n in range(sizes["n"]))

    def name(self, cell: Cell) -> str:
        labels = self.labels
        return f"scenario {labels['scenario'][cell[0]]!r}, n = {labels['n'][cell[1]]}"

    def resize(self, planned: int) -> None:
        """To the config, in memory. A new store's chunks suit the `planned` replications."""
        sizes = {dim: len(labels) for dim, labels in self.labels.items()}
        sizes["replication"] = self.config.replications
        old, self.arrays = self.arrays, {}
        length = old["status"].chunks[-1] if old else layout.block_length(sizes, planned)
        for name, variable in layout.variables(self.config).items():
            shape = tuple(sizes[dim] for dim in variable.dims)
            # A new factor may take the name of a measure.
            has_values = name in old and all(old[name].shape) and len(old[name].shape) == len(shape)
            chunks = layout.chunks(name, variable.dims, sizes, length)
            chunks = old[name].chunks if has_values else chunks
            self.arrays[name] = Array(self.path / name, shape, chunks, np.dtype(variable.dtype))
