"""Which code is the user's own: it may be edited between runs, and workers may lack it."""

from __future__ import annotations

import site
import sys
import sysconfig

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


def is_users_module(name: str) -> bool:
    """Whether a loaded module is a Python file outside mcstudy and the installed packages."""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    loose = file.endswith(".py") and not file.startswith(_INSTALLED)
    return loose and name.partition(".")[0] != "mcstudy"
