"""What every fit to real data needs: its families, and a remedy if its likelihood is unbounded."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy import estimators
from mcstudy._validation import one_or_several
from mcstudy.api.models import family_named, is_scipy_family, is_scipy_law
from mcstudy.estimators import Fit
from mcstudy.laws import Law
from mcstudy.market.errors import DataError, check
from mcstudy.protocols import Status
from mcstudy.study.errors import unknown

# The families that a user asks for, by name.


def named_families(given: Any, known: Mapping[str, type], kind: str) -> dict[str, Any]:
    """Name -> class, for names in any case, with or without underscores, and for families.

    Where `kind` is "law", a family may be the user's own or one of SciPy's.
    """
    names: dict[Any, str] = {name.replace("_", ""): name for name in known}
    names |= {family: name for name, family in known.items()}
    found: dict[str, Any] = {}
    for item in one_or_several(given):
        key = item if isinstance(item, type) else str(item).lower().replace("_", "")
        if key in names:
            name, family = names[key], known[names[key]]
        elif kind == "law" and _is_own_or_scipys(item):
            family = family_named(item)
            name = family.__name__
        else:
            raise DataError(str(unknown(kind, getattr(item, "__name__", item), known)))
        if found.setdefault(name, family) is not family:
            raise DataError(f"two families are called {name!r}: give one of them another name.")
    if not found:
        raise DataError(f"name at least one {kind}. Choose from: {', '.join(known)}.")
    return found


def shared_out(fixed: Any, families: Mapping[str, Any]) -> dict[str, dict[str, float]]:
    """For each family, those of the fixed parameters that it has. Each must be in one at least."""
    if not isinstance(fixed := {} if fixed is None else fixed, Mapping):
        raise DataError(f"fixed must map names to values, as in {{'mu': 0}}, not {fixed!r}.")
    names = dict.fromkeys(name for family in families.values() for name in family.domains)
    for name, value in fixed.items():
        if name not in names:
            raise DataError(
                f"--fixed: no parameter of {', '.join(families)} is called {name!r}. Choose from "
                f"our own names, whatever the convention: {', '.join(names)}."
            )
        check.number(f"--fixed {name}", value)
    return {
        key: {name: float(value) for name, value in fixed.items() if name in family.domains}
        for key, family in families.items()
    }


def _is_own_or_scipys(item: Any) -> bool:
    is_law = isinstance(item, type) and issubclass(item, Law)
    return is_law or is_scipy_family(item) or is_scipy_law(item)


# What to do when a likelihood is unbounded, since the law has collapsed onto a few values.

FAILURES = (ValueError, ArithmeticError, RuntimeError)  # of a fit, or of its law at some value
STAND_IN = "pmle"
_SOME_ZEROS = 0.01  # a share that may be the cause of a collapse
_MANY_ZEROS = 0.05  # a share that distorts a fit even if it does not collapse


def replaced(result: Fit) -> tuple[Fit, str]:
    """The pmle fit in place of an unbounded one by mle, and a message that says which it is."""
    if result.status != Status.UNBOUNDED or not result._method.maximises_likelihood:
        return result, result.message
    try:
        other = estimators.fit(result._sample, type(result.law), STAND_IN, fixed=result.fixed)
    except FAILURES as error:
        reason = str(error).removesuffix("; use mle").partition("; mle ")[0]
        return result, f"{result.message}; {STAND_IN} cannot stand in ({reason})"
    if not other.status.converged:
        return result, f"{result.message}; {STAND_IN} cannot stand in (it ended as {other.status})"
    said = f"{result.method} is unbounded, so this is the {STAND_IN} fit"
    return other, "; ".join(filter(None, [said, other.message]))


def tied_zeros(values: ArrayLike, collapsed: bool, what: str = "values") -> list[str]:
    """A note that names the remedy, if zeros are many, or are tied where a fit has collapsed."""
    zeros, size = int(np.count_nonzero(np.asarray(values) == 0)), np.size(values)
    if zeros < (max(2, _SOME_ZEROS * size) if collapsed else max(5, _MANY_ZEROS * size)):
        return []
    return [
        f"{zeros:,} of the {size:,} {what} are exactly 0, and a continuous law can collapse onto "
        "such ties. Leave them out with --zeros drop, or prepare(zeros='drop') in Python."
    ]
