"""Programs keep working: every public path, signature, flag and config key that is pinned stays.

`python -m tests.test_public_names` pins what is new. It never changes or removes a pin.
"""

import argparse
import inspect
import json
import pkgutil
import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest
import yaml

import mcstudy
from mcstudy.cli import catalog
from mcstudy.cli.commands import COMMANDS, study_arguments

ROOT = Path(__file__).parents[1]
FILE = Path(__file__).with_name("public_names.json")
REFERENCE = runpy.run_path(str(ROOT / "docs/_site/public_names.py"))
KINDS = {"POSITIONAL_ONLY": "/", "KEYWORD_ONLY": "*", "VAR_POSITIONAL": "*+", "VAR_KEYWORD": "**+"}


def paths():
    """Those of the API reference, of every `__all__`, and of the imports in the manual."""
    found = set(REFERENCE["everything"]())
    modules = [x.name for x in pkgutil.walk_packages(mcstudy.__path__, "mcstudy.")]
    for module in ["mcstudy", *(name for name in modules if not name.endswith("__main__"))]:
        found |= {f"{module}.{name}" for name in getattr(import_module(module), "__all__", ())}
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*.py")]:
        for module, names in re.findall(r"from (mcstudy\S*) import (.+)", page.read_text("utf-8")):
            found |= {f"{module}.{name.split()[0]}" for name in names.split(",")}
    return found


def signature(value):
    """Each parameter with a mark of its kind, and its default where that is a plain value."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    found = []
    for x in parameters:
        default = "" if x.default is x.empty else "=..."
        if x.default is None or type(x.default) in (bool, int, float, str):
            default = f"={x.default!r}"
        if x.name != "self" and not x.name.startswith("_"):
            found.append(KINDS.get(x.kind.name, "") + x.name + default)
    return found


def flags(add_arguments):
    add_arguments(parser := argparse.ArgumentParser())
    return re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", parser.format_help())


def keys(config, prefix=""):
    for key, value in config.items():
        if key != "defaults":
            yield prefix + key
            yield from keys(value, f"{prefix}{key}.") if isinstance(value, dict) else ()


def current():
    found = {}
    for path in paths():
        home, _, name = path.rpartition(".")
        exec(f"from {home} import {name} as value", space := {})  # as a program would
        value = space["value"]
        is_record = path.startswith("mcstudy.report.cells.")  # nobody made these by hand
        found[path] = [] if is_record else signature(value)
        for name in REFERENCE["members"](value) if inspect.isclass(value) and not is_record else ():
            found[f"{path}.{name}"] = signature(getattr(value, name))
    commands = {"": study_arguments} | {name: x.add_arguments for name, x in COMMANDS.items()}
    found |= {f"$ {name} {flag}": [] for name, add in commands.items() for flag in flags(add)}
    for file in ROOT.glob("conf/**/*.yaml"):
        name = file.relative_to(ROOT).as_posix()
        found[name] = []
        if file.name == "config.yaml" or file.parent.name == "cluster":
            found |= {f"{name}: {key}": [] for key in keys(yaml.safe_load(file.read_text("utf-8")))}
    for group in catalog.GROUPS:  # an option is pinned as a file, whether or not it has one
        found |= {f"conf/{group}/{name}.yaml": [] for name in catalog.options(group, None)}
    return dict(sorted(found.items()))


def accepts(now, pinned):
    """Whether every call that fitted the pinned signature still does, and means the same."""

    def by_position(parameters):
        return [x.partition("=")[0].lstrip("/") for x in parameters if x[0] != "*"]

    def stays(x):
        """It may gain a default, or a position."""
        forms = {x, x.lstrip("*/")} if "+" not in x.partition("=")[0] else {x}
        return not forms.isdisjoint([*now, *(y.partition("=")[0] for y in now)])

    def bare(x):
        return x.partition("=")[0].lstrip("*/+")

    new = [x for x in now if bare(x) not in map(bare, pinned)]
    return (
        by_position(now)[: len(by_position(pinned))] == by_position(pinned)
        and all(map(stays, pinned))
        and all("=" in x or "+" in x for x in new)
    )


@pytest.fixture(scope="module")
def names():
    return current(), json.loads(FILE.read_text("utf-8"))


def test_every_pin_still_holds(names):
    now, pins = names
    assert not pins.keys() - now.keys()
    assert not {k: (x, now[k]) for k, x in pins.items() if x and not accepts(now[k], x)}


def test_everything_public_is_pinned(names):
    now, pins = names
    new = [k for k, x in now.items() if k not in pins or len(x) > len(pins[k])]
    assert not new, "if these are meant to be public, run `python -m tests.test_public_names`"


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        (["a", "b=1", "*c=2", "*d=None"], True),
        (["a=0", "b=1", "c=2"], True),
        (["b=1", "a", "*c=2"], False),
        (["a", "b=2", "*c=2"], False),
        (["a", "*b=1", "*c=2"], False),
        (["a", "b=1", "*c=2", "*d"], False),
        (["a", "b=1"], False),
    ],
)
def test_a_changed_signature_is_noticed(now, fits):
    assert accepts(now, ["a", "b=1", "*c=2"]) == fits


if __name__ == "__main__":
    pins = json.loads(FILE.read_text("utf-8")) if FILE.exists() else {}
    for name, now in current().items():
        if name not in pins or accepts(now, pins[name]):
            pins[name] = now
    lines = (f"{json.dumps(name)}: {json.dumps(x)}" for name, x in sorted(pins.items()))
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
