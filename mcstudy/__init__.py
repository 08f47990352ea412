"""Monte Carlo studies of estimators, with a toolkit for tempered stable laws."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcstudy._version import __version__ as __version__

if TYPE_CHECKING:
    from mcstudy.api import Study, with_sampler
    from mcstudy.estimators import fit
    from mcstudy.protocols import Estimate, Status
    from mcstudy.study.errors import StudyError
    from mcstudy.study.measures import summarize

__all__ = ["Estimate", "Status", "Study", "StudyError", "fit", "summarize", "with_sampler"]

# Loaded on first use: Numba, xarray and Dask take seconds to import.
_HOMES = {
    "Estimate": "mcstudy.protocols",
    "Status": "mcstudy.protocols",
    "Study": "mcstudy.api",
    "StudyError": "mcstudy.study.errors",
    "fit": "mcstudy.estimators",
    "summarize": "mcstudy.study.measures",
    "with_sampler": "mcstudy.api",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'mcstudy' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
