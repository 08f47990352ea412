"""The versions of the packages that computed a store's fits."""

from __future__ import annotations

import platform
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from importlib.metadata import version

from mcstudy._version import __version__

# These can change a result, so a table says when they are mixed.
DECISIVE = {"mcstudy": "mcstudy", "numpy": "NumPy", "scipy": "SciPy"}


@cache
def installed() -> dict[str, str]:
    ours = {"mcstudy": __version__, "python": platform.python_version()}
    return ours | {p: version(p) for p in ("numpy", "scipy", "numba", "xarray", "zarr", "dask")}


class Versions:
    """For each package and version, the estimators that have fits from it."""

    def __init__(
        self,
        listed: Mapping[str, list[str]],
        users: Mapping[str, Mapping[str, list[str]]],
        estimators: Iterable[str],
    ) -> None:
        everyone = list(estimators)  # where a store does not say
        self.users = {
            package: {v: list(users.get(package, {}).get(v, everyone)) for v in found}
            for package, found in listed.items()
        }

    def listed(self, estimators: Collection[str] | None = None) -> dict[str, list[str]]:
        """Each package's versions behind the fits of these estimators; by default, of all."""
        return {
            package: [
                v
                for v, names in found.items()
                if any(estimators is None or name in estimators for name in names)
            ]
            for package, found in self.users.items()
        }

    def add(self, estimators: Iterable[str], worker: Mapping[str, str]) -> bool:
        """Note fits by a worker with these versions. Returns whether that is news."""
        news = False
        for package, found in (installed() | dict(worker)).items():
            names = self.users.setdefault(package, {}).setdefault(found, [])
            new = [name for name in estimators if name not in names]
            names += new
            news |= bool(new)
        return news

    def rename(self, name: str, label: str | None) -> None:
        """Follow an estimator's fits to another label, or forget them."""
        for found in self.users.values():
            for names in found.values():
                if name in names:
                    names.remove(name)
                    names += [label] if label else []
