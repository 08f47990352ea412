"""The names of the API reference. A page in docs/api/ lists them in lines such as

- `mcstudy.laws`: `CTS`, `GTS`
- `mcstudy.laws`: the classes in `FAMILIES`

The second form names a dictionary of classes or of their instances, so a new entry needs no edit.
"""

import inspect
import re
from functools import cache
from importlib import import_module
from pathlib import Path

PAGES = sorted((Path(__file__).parents[1] / "api").glob("*.md"))
LISTING = re.compile(
    r"^- `(mcstudy[\w.]*)`:(?:((?:\s+`\w+`,?)+)| the classes in `(\w+)`)$", re.MULTILINE
)


def listed(listing: re.Match[str]) -> dict[str, object]:
    """Full name -> object, for one match of `LISTING`."""
    module = import_module(listing[1])
    if listing[3]:
        entries = getattr(module, listing[3]).values()
        names = [(entry if inspect.isclass(entry) else type(entry)).__name__ for entry in entries]
    else:
        names = re.findall(r"\w+", listing[2])
    return {f"{listing[1]}.{name}": getattr(module, name) for name in names}


@cache
def everything() -> dict[str, object]:
    """Full name -> object, for all pages."""
    listings = (found for page in PAGES for found in LISTING.finditer(page.read_text("utf-8")))
    return {name: value for listing in listings for name, value in listed(listing).items()}


def members(cls: type) -> list[str]:
    """The public methods and properties that mcstudy gives a class, inherited ones too."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("mcstudy")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    names -= {*getattr(cls, "_fields", ()), *getattr(cls, "__dataclass_fields__", ())}
    found = {name: inspect.getattr_static(cls, name) for name in sorted(names)}
    return [n for n, v in found.items() if inspect.isroutine(v) or isinstance(v, property)]


def listed_bases(cls: type) -> list[type]:
    """The bases that have an entry of their own, nearest first."""
    return [base for base in cls.__mro__[1:] if any(base is v for v in everything().values())]
