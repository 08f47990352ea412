"""All the families. Each lies in the file that has its name."""

from importlib import import_module

from mcstudy._listing import LAWS
from mcstudy.laws.base import Law

#: Each family, under its name in configs and on the command line.
FAMILIES: dict[str, type[Law]] = {
    name: getattr(import_module(f"mcstudy.laws.{name}"), entry.class_name)
    for name, entry in LAWS.items()
}
