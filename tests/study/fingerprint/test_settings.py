"""Notebooks, other processes and interpreters, odd objects, and stores of the first release."""

import dis
import functools
import itertools
import json
import linecache
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.study.fingerprint import changes, fingerprints, legacy_changes
from mcstudy.study.fingerprint.bytecode import uses_of

SOURCE = '''\
import dataclasses, enum, functools, math, typing
KINDS, LOG, MEMO, CUT = {"a", "b", "c"}, [], {}, 1
SETTINGS = {"calls": 0, "scale": 2}
class Side(enum.Enum):
    LEFT = 1
class Pair(typing.NamedTuple):
    low: float = 0.0
@functools.cache
def weight(k, *rest, power=2, **more):
    """Words."""
    try:
        return sum(i ** power for i in range(k) if str(i) not in {"x", "y", "z"})
    except ValueError as error:
        raise ValueError(f"{k!r:>{power}} and {error}" "!") from error
@dataclasses.dataclass(frozen=True)
class Base:
    log: list = dataclasses.field(default_factory=list)
    def __call__(self, x):
        self.log.append(x)
        return [LOG.append(i) or i + 1 for i in x[CUT:] if KINDS]
class Mine(Base):
    def __call__(self, x):
        a, b = MEMO, SETTINGS
        a[len(x) if x else 0] = b["calls"] = b["calls"] + 1
        return super().__call__(x), weight(2), Side.LEFT, Pair(), Base(), math.exp(second(1))
first, second = lambda x: x - 1, lambda x: (lambda: 5)() * x
f = Mine()
'''
EDITS = [("i + 1", "i + 2"), ("lambda: 5", "lambda: 6"), ("not in", "in")]
# The package's own __init__ and NumPy are left out, as another interpreter may lack them.
PROGRAM = """\
import importlib.util, json, runpy, sys, types
package = sys.modules["mcstudy"] = types.ModuleType("mcstudy")
package.__path__ = [sys.argv[1]]
if not importlib.util.find_spec("numpy"):
    numpy = sys.modules["numpy"] = types.ModuleType("numpy")
    numpy.ma = numpy
    for name in ("generic", "ndarray", "MaskedArray", "ufunc", "vectorize", "dtype"):
        setattr(numpy, name, type(name, (), {}))
from mcstudy.study.fingerprint.records import fingerprints, running
objects = {name: importlib.import_module(name).f for name in sys.argv[2:]}
with running(objects.values()):
    for f in objects.values():
        f([1, 2])
print(json.dumps(fingerprints(objects)))
"""


def record(obj):
    return json.loads(json.dumps(fingerprints({0: obj})[0], allow_nan=False))


def output(python, folder, *arguments, seed=0):
    environment = os.environ | {"PYTHONHASHSEED": str(seed)}
    environment["PYTHONPATH"] = str(Path(mcstudy.__file__).parents[1])
    command = [python, "-B", *arguments]
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


@pytest.mark.parametrize("version", ["3.11", "3.12", "3.13", "3.14"])
def test_another_python_sees_edits_and_nothing_else(tmp_path, version):
    python = shutil.which(f"python{version}")
    if not python or subprocess.run([python, "-V"], capture_output=True).returncode:
        pytest.skip(f"no python{version} on PATH")
    sources = {"same": SOURCE} | {f"edit{i}": SOURCE.replace(*e) for i, e in enumerate(EDITS)}
    for name, source in sources.items():
        (tmp_path / f"{name}.py").write_text(source)
    arguments = "-c", PROGRAM, mcstudy.__path__[0]
    stored = output(sys.executable, tmp_path, *arguments, "same")["same"]
    found = output(python, tmp_path, *arguments, *sources, seed=1)
    assert {name: changes(stored, current) for name, current in found.items()} == {
        "same": [],
        "edit0": ["the function edit0.Base.__call__ was edited"],
        "edit1": ["the function edit1.<lambda> was edited"],
        "edit2": ["the function edit2.weight was edited"],
    }


def test_a_script_a_module_and_a_command_line_agree(tmp_path):
    source = SOURCE + "import json, sys, mcstudy.study.fingerprint as p\n"
    source += "print(json.dumps([p.fingerprints({0: f})[0], list(sys.modules)]))"
    (tmp_path / "mine.py").write_text(source)
    ways = [["mine.py"], ["-c", "import mine"], ["-c", source]]
    found = [output(sys.executable, tmp_path, *way, seed=i) for i, way in enumerate(ways)]
    (stored, loaded), *others = found
    assert [changes(stored, other) for other, _ in others] == [[], []]
    assert not {"numba", "pandas", "scipy", "sklearn"} & set(loaded)


def run(source, file="<string>"):
    scope = {}
    exec(compile(source, file, "exec"), scope)
    return scope["f"]


@pytest.mark.parametrize("in_notebook", [False, True])
def test_code_without_a_file(monkeypatch, in_notebook):
    numbers = itertools.count()

    def cell(source):
        file = f"<cell-{in_notebook}-{next(numbers)}>"
        if in_notebook:
            entry = len(source), None, source.splitlines(keepends=True), file
            monkeypatch.setitem(linecache.cache, file, entry)
        return record(run(source, file))

    source = "CUT = 1\nclass A:\n    def __call__(self, x):\n        return x + CUT\nf = A()"
    stored = cell(source)
    assert changes(stored, cell(source.replace("    return", "    'Words.'\n        return"))) == []
    edited = cell(source.replace("+", "-"))
    assert changes(stored, edited) == ["the function A.__call__ was edited"]
    assert bool(changes(stored | {"python": "another"}, edited)) == in_notebook


def test_the_loaded_code_counts_and_not_a_newer_file(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text("def f(x): return x + 1")
    loaded = run(file.read_text(), str(file))
    before = record(loaded)
    file.write_text("def f(x): return x + 2")
    assert changes(before, record(loaded)) == []
    assert changes(record(loaded), record(run(file.read_text(), str(file))))


class Hostile:
    def __getattribute__(self, name):
        raise RuntimeError(name)

    def __repr__(self):
        raise RuntimeError

    def __call__(self):
        return self.broken

    @property
    def broken(self):
        raise RuntimeError


def test_odd_objects_are_described_and_left_alone():
    cycle, deep, wide, generator = [], [], [Hostile()], (i for i in range(3))
    cycle += [cycle, {"a": cycle}]
    for _ in range(5000):
        deep = [deep]
    for _ in range(60):
        wide = [wide] * 20
    doubling = functools.reduce(lambda inner, _: [inner] * 100, range(6), [1])
    odd = [cycle, deep, wide, doubling, generator, threading.Lock(), sys.stdout, Hostile(), Hostile]
    odd += [10**5000, float("nan"), "\ud800", itertools.count(), range(10**18), os.environ]
    odd += [{Hostile(): 1}, np.empty((0, 3)), np.array(1)]
    for obj in odd:
        assert changes(record(obj), record(obj)) == []
    assert next(generator) == 0


def test_data_that_cannot_be_read_is_named():
    huge = np.broadcast_to(1.0, (10**8, 10**8))
    with pytest.warns(RuntimeWarning, match="cannot read the captured value huge, .*MemoryError"):
        record(lambda x: huge[x])


def shifted(x, by):
    return x + by


@pytest.mark.parametrize("obj", [shifted, functools.partial(shifted, by=1), [shifted] * 100])
def test_a_scan_that_fails_names_the_function_and_is_a_conflict(monkeypatch, obj):
    def unknown(*arguments, **options):
        raise ValueError("invalid opcode or oparg")

    sound = record(obj)
    uses_of.cache_clear()
    monkeypatch.setattr(dis, "stack_effect", unknown)
    with pytest.warns(RuntimeWarning, match="code of shifted in .*invalid opcode.* as edited"):
        failed, old = record(obj), legacy_changes({}, obj, True)
    for lines in (changes(failed, failed), changes(sound, failed), changes(failed, sound), old):
        assert "cannot read the code of shifted" in lines[0]


def test_scipy_parameters_that_have_moved_are_an_error():
    law = stats.Normal(mu=1, sigma=2)
    assert record(stats.Mixture([law, stats.Normal()]))  # which has none of its own
    law._renamed = vars(law).pop("_original_parameters")
    with pytest.raises(mcstudy.StudyError, match="cannot read the parameters of Normal in SciPy"):
        record(lambda x: law.mean())
    with pytest.raises(mcstudy.StudyError, match="cannot read the parameters of Normal in SciPy"):
        mcstudy.Study(scenarios={"s": law}, n=5, estimators={"e": np.mean}, replications=2)


def test_a_record_does_not_depend_on_its_company_or_on_an_earlier_call():
    table = np.zeros(3)
    reader, writer = (lambda: table[0]), (lambda: table.fill(1))
    stored = record(reader)
    assert changes(stored, fingerprints({0: writer, 1: reader})[1]) == []
    writer()
    assert changes(stored, record(reader)) == [
        "the captured value table (an array) has other values"
    ]


# The definition is what the first release stored, under Python 3.11.
OLD = """\
from sklearn.linear_model import Ridge
class A:
    def __init__(self):
        self.cut, self.calls, self.log, self.model = 1, 0, [], Ridge(2.0)
    def __call__(self, x):
        self.calls += 1
        self.log.append(x)
        return self.model.fit(x, x).coef_ + self.cut
f = A()
"""
DEFINITION = {
    "class": "A",
    "code": {"__call__": "eb89bf9f2d41"},
    "attributes": {
        "cut": 1,
        "calls": 0,
        "log": [],
        "model": {"class": "Ridge", "code": {}, "attributes": {"alpha": 2.0, "since_removed": 1}},
    },
}
SAME_PYTHON = sys.version_info[:2] == (3, 11)


def test_an_old_definition_has_no_false_conflict():
    f = run(OLD.replace("        self.calls += 1", "        'Words.'\n        self.calls += 1"))
    f(np.eye(2))
    assert legacy_changes(DEFINITION, f, SAME_PYTHON) == []
    assert legacy_changes(DEFINITION | {"code": {"__call__": "other"}}, f, False) == []
    installed = {"function": "reduce", "code": "other", "defaults": [], "closure": {}}
    assert legacy_changes(installed | {"function": "dumps"}, json.dumps, True) == []
    assert legacy_changes(installed, json.dumps, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= 1, 0", "= 3, 0", "the attribute cut: stored 1, now 3"),
        ("2.0", "3.0", "the attribute model.alpha: stored 2.0, now 3.0"),
        ("f = A()", "f = lambda x: x", "it is now another kind of object"),
        pytest.param(
            "+ self.cut",
            "- self.cut",
            "the function A.__call__ was edited",
            marks=pytest.mark.skipif(not SAME_PYTHON, reason="the digest is of Python 3.11"),
        ),
    ],
)
def test_an_old_definition_still_shows_an_edit(old, new, message):
    assert legacy_changes(DEFINITION, run(OLD.replace(old, new)), SAME_PYTHON) == [message]
