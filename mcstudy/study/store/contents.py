"""What a store holds, as of its last commit."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.specification import StoreConfig
from mcstudy.study.errors import StudyError
from mcstudy.study.store import folder, layout
from mcstudy.study.store.arrays import Array, Index, blanks, patiently, read_file

Cell = tuple[int, int]  # the positions of a scenario and an n


def existing(path: str | os.PathLike[str]) -> Contents:
    contents = Contents.read(Path(path).expanduser())
    if contents is None:
        raise StudyError(f"there is no store at {path}.")
    return contents


def stored_config(path: Path) -> StoreConfig:
    """Empty where there is no store yet."""
    try:
        attrs = folder.committed(path)
    except OSError:  # for the writer to explain
        return StoreConfig()
    return StoreConfig.read(attrs) if attrs else StoreConfig()


@dataclass
class Contents:
    path: Path
    attrs: dict[str, Any]
    config: StoreConfig
    arrays: dict[str, Array]
    tables: dict[str, np.ndarray] = field(default_factory=dict)  # all that is not by fit
    lost_files: list[str] = field(default_factory=list)  # of the tables and the metadata
    digests: dict[str, str] = field(default_factory=dict)  # of the tables, as they were written
    settled: bool = True  # false if a run was writing tables or metadata, or was killed at that

    @classmethod
    def read(cls, path: Path) -> Contents | None:
        """None where there is no store yet."""
        commit = read_file(path / folder.COMMIT) if path.is_dir() else None
        if (attrs := folder.committed(path)) is None:
            return None
        if not attrs:
            raise _beyond_repair(path, ".zattrs")
        contents = cls(path, attrs, StoreConfig.read(attrs), {})
        contents.digests = json.loads(attrs.get(folder.DIGESTS, "{}"))
        disputed = contents._read_metadata()
        altered = contents._read_tables()
        contents.settled = (
            not (path / folder.UNSETTLED).exists() and read_file(path / folder.COMMIT) == commit
        )
        if contents.settled:
            contents.lost_files += disputed
            for name in altered:
                array = contents.arrays[name]
                contents.tables[name] = blanks(array.shape, array.dtype)
                contents.lost_files += [contents.relative(array.file(x)) for x in array.indices()]
        contents.lost_files = list(dict.fromkeys(contents.lost_files))
        return contents

    def _read_metadata(self) -> list[str]:
        """Find the arrays. Returns the files at fault where the two copies disagree."""
        listed, own = folder.consolidated(self.path), dict[str, Any]()
        for key in (".zgroup", ".zattrs"):
            own[key] = folder.read_json(self.path / key)
        for name, variable in layout.variables(self.config).items():
            place = self._folder(name)
            files = {
                f"{place.name}/{x}": folder.read_json(place / x) for x in (".zarray", ".zattrs")
            }
            key = f"{place.name}/.zarray"
            if array := self._array(place, variable, files[key], listed.get(key)):
                self.arrays[name] = array
                own |= files
            elif self.has_digests or key in listed or (place.exists() and not listed):
                raise _beyond_repair(self.path, key)  # or else an older store lacks a newer one
        if not listed or (self.has_digests and not folder.is_verified(self.attrs)):
            self.lost_files.append(folder.COMMIT)
        self.lost_files += [key for key, content in own.items() if not content]
        right = self.metadata()
        for copy in (listed, own, right):  # the user may have added attributes
            attrs = copy[".zattrs"] if isinstance(copy.get(".zattrs"), dict) else {}
            copy[".zattrs"] = [attrs.get(key) for key in (*folder.ATTRIBUTES, "coordinates")]
        differing = [key for key in own if own[key] != listed.get(key) and len(listed) > 1]
        return [folder.COMMIT if own[key] == right[key] else key for key in differing]

    def _array(self, place: Path, variable: layout.Variable, *copies: Any) -> Array | None:
        """From that copy of its `.zarray` which agrees with the config, and with its chunks."""
        sizes = {dim: len(self.config.labels(dim)) for dim in variable.dims if dim != "replication"}
        sizes["replication"] = self.config.replications
        found = []
        for x in copies:
            with suppress(ValueError, KeyError, TypeError):
                if self.attrs["format_version"] == 1 and "parameter" in variable.dims:
                    sizes["parameter"] = int(x["shape"][variable.dims.index("parameter")])
                shape, chunks = [sizes[dim] for dim in variable.dims], tuple(map(int, x["chunks"]))
                if x["shape"] == shape and len(chunks) == len(shape) and min(chunks) > 0:
                    found.append(Array(place, tuple(shape), chunks, np.dtype(variable.dtype)))
        if len(set(found)) > 1:
            return max(found, key=Array.fits_its_files)
        return found[0] if found else None

    def _read_tables(self) -> list[str]:
        """Returns those that can be read, but are not what was committed."""
        whole = []
        for name, array in self.arrays.items():
            if name not in layout.RESULTS:
                lost: list[Index] = []
                self.tables[name] = array.read(lost=lost)
                self.lost_files += [self.relative(array.file(index)) for index in lost]
                whole += [] if lost else [name]
        # Format 1 kept their names in the coordinate alone.
        self.config.parameters = self.config.parameters or self.tables["parameter"].tolist()
        right = self.digests | {k: _digest(x) for k, x in self.coordinates().items()}
        return [
            name for name in whole if name in right and right[name] != _digest(self.tables[name])
        ]

    @property
    def has_digests(self) -> bool:
        """If so, every chunk has a checksum too, and every fit."""
        return folder.DIGESTS in self.attrs

    def write_tables(self, names: Iterable[str]) -> None:
        """The next commit has their digests, or none for one whose writing failed."""
        patiently(Path.touch, self.path / folder.UNSETTLED)
        tables = {name: self.tables[name] for name in names}
        self.digests = {name: x for name, x in self.digests.items() if name not in tables}
        for name, table in tables.items():
            self.arrays[name].write(table)
            if name != "runtime":  # a digest must not depend on times
                self.digests[name] = _digest(table)

    def metadata(self) -> dict[str, Any]:
        """Zarr's, by file."""
        files: dict[str, Any] = {".zgroup": {"zarr_format": 2}, ".zattrs": dict(self.attrs)}
        if factors := [self._folder(name).name for name in layout.factors(self.config)]:
            files[".zattrs"]["coordinates"] = " ".join(factors)  # as xarray marks them
        variables = layout.variables(self.config)
        for name, x in self.arrays.items():
            files |= layout.metadata(x.folder.name, variables[name], x.shape, x.chunks)
        return files

    def _folder(self, name: str) -> Path:
        return self.path / self.config.stored_as.get(name, name)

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
        variables = layout.variables(self.config)
        # Elsewhere the names stay, as programs read them with xarray.
        self.config.stored_as = layout.aliases(variables) if folder.ignores_case(self.path) else {}
        twins = layout.aliases(variables)
        self.digests = {name: x for name, x in self.digests.items() if name in variables}
        for name, variable in variables.items():
            shape = tuple(sizes[dim] for dim in variable.dims)
            # A new factor may take the name of a measure.
            has_values = name in old and all(old[name].shape) and len(old[name].shape) == len(shape)
            chunks = layout.chunks(name, variable.dims, sizes, length)
            if name in twins:  # if a copy joins the two folders, xarray must fail, not mix them up
                chunks = (chunks[0] + len(twins[name]) - len(name), *chunks[1:])
            chunks = old[name].chunks if has_values else chunks
            self.arrays[name] = Array(self._folder(name), shape, chunks, np.dtype(variable.dtype))


def _digest(table: np.ndarray) -> str:
    return folder.digest(table.tobytes())


def _beyond_repair(path: Path, file: str) -> StudyError:
    return StudyError(
        f"{path} is damaged: {folder.COMMIT} and {file} are both lost or altered. Copy either "
        "again, or start afresh with overwrite=true."
    )
