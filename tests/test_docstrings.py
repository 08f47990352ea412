"""help() answers for every public name, the API reference lists it, and its examples run."""

import ast
import dataclasses
import doctest
import inspect
import pkgutil
import re
import runpy
from enum import Enum
from importlib import import_module
from pathlib import Path

import pytest

import mcstudy
from mcstudy.estimators import METHODS, method

ROOT = Path(__file__).parents[1]
SOURCES = sorted(ROOT.glob("mcstudy/**/*.py"))
REFERENCE = runpy.run_path(str(ROOT / "docs/_site/public_names.py"))
PACKAGES = [
    "mcstudy",
    *(f"mcstudy.{found.name}" for found in pkgutil.iter_modules(mcstudy.__path__) if found.ispkg),
    "mcstudy.market.reading",
    "mcstudy.report.plots",
    "mcstudy.study.clusters",
]


def docstring(value):
    """What was written by hand: dataclasses and named tuples make up a docstring of their own."""
    text = (value.__doc__ if inspect.isclass(value) else inspect.getdoc(value)) or ""
    return "" if re.fullmatch(r"\w+\(.*\)", text, re.DOTALL) else text.strip()


def fields(cls):
    if issubclass(cls, Enum):
        return [member.value for member in cls]
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")]
    return getattr(cls, "_fields", ())


def undocumented(name, value):
    missing = [] if docstring(value) else [name]
    if inspect.isclass(value):
        for member in REFERENCE["members"](value):
            # An override may leave the words to its base, as help() does.
            found = [vars(base)[member] for base in value.__mro__ if member in vars(base)]
            if not any(getattr(each, "__func__", each).__doc__ for each in found):
                missing.append(f"{name}.{member}")
        text = "\n".join(map(docstring, [value, *REFERENCE["listed_bases"](value)]))
        missing += [f"{name}.{f}" for f in fields(value) if not re.search(rf"(?i)\b{f}\b", text)]
    return missing


def test_every_public_name_and_member_has_a_docstring():
    names = REFERENCE["everything"]()
    missing = [lack for name in names for lack in undocumented(name, names[name])]
    assert not missing, ", ".join(missing)


@pytest.mark.parametrize("package", PACKAGES)
def test_the_reference_lists_every_public_name(package):
    module, listed = import_module(package), list(REFERENCE["everything"]().values())
    text = "".join(page.read_text("utf-8") for page in REFERENCE["PAGES"])
    assert module.__doc__
    for name in getattr(module, "__all__", ()):
        value = getattr(module, name)
        assert value in listed if callable(value) else f"`{package}.{name}`" in text, name


def test_the_reference_lists_every_method():
    assert {type(method(name)) for name in METHODS} <= {*REFERENCE["everything"]().values()}


@pytest.mark.parametrize("package", ["mcstudy", "mcstudy.market"])
def test_type_checkers_see_the_lazy_exports(package):
    module = import_module(package)
    homes = {
        alias.name: node.module
        for node in ast.walk(ast.parse(inspect.getsource(module)))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }
    for name in module.__all__:
        assert getattr(import_module(homes[name]), name) is getattr(module, name)


def examples(path):
    """The doctests of a file. Read from its text, so that none hides in a kernel or a property."""
    source = path.read_text("utf-8")
    if ">>>" not in source:
        return
    module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            text = ast.get_docstring(node, clean=False) or ""
            if ">>>" in text:
                name = f"{module}.{node.name}" if hasattr(node, "name") else module
                line = node.body[0].lineno - 1
                space = {"__name__": "__main__"}
                yield doctest.DocTestParser().get_doctest(text, space, name, str(path), line)


EXAMPLES = [example for path in SOURCES for example in examples(path)]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert not runner.run(example, out=report.append).failed, "".join(report)


def test_no_example_is_missed():
    prompts = sum(len(re.findall(r"(?m)^\s*>>> [^#]", p.read_text("utf-8"))) for p in SOURCES)
    assert 0 < prompts == sum(len(example.examples) for example in EXAMPLES)
