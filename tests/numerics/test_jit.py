"""The kernels' cache on a bad disk. These also pin what `jit` uses of Numba's inner classes."""

import ast
import errno
import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from mcstudy.numerics import jit

SOURCE = "from mcstudy.numerics.jit import compiled\n@compiled\ndef twice(x):\n    return 2 * x\n"


def forget_sources():
    jit._source.cache_clear()
    jit._fingerprint.cache_clear()


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(jit, "_faults", [])
    (tmp_path / "tiny.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
        monkeypatch.setitem(sys.modules, "tiny", importlib.util.module_from_spec(spec))
        spec.loader.exec_module(sys.modules["tiny"])
        return sys.modules["tiny"].twice

    return load


def fill_disk(patch, code, ending):
    def refusing(path, mode):
        if "w" in mode and ending in path:
            raise OSError(code, os.strerror(code))
        return Path(path).open(mode)

    patch.setattr(caching, "open", refusing, raising=False)


@pytest.mark.parametrize(("code", "ending"), [(errno.ENOSPC, ".nbi"), (errno.EDQUOT, ".nbc")])
def test_a_full_disk_gives_one_warning(load, monkeypatch, caplog, code, ending):
    fill_disk(monkeypatch, code, ending)
    twice = load()
    assert (twice(2), twice(0.25)) == (4, 0.5)
    [warning] = caplog.messages
    assert os.strerror(code) in warning and "NUMBA_CACHE_DIR" in warning


@pytest.mark.parametrize("share", [0, 0.5])
@pytest.mark.parametrize("ending", [".nbi", ".nbc"])
def test_a_cut_file_is_replaced(load, tmp_path, caplog, ending, share):
    load()(2)
    [file] = tmp_path.rglob("*" + ending)
    os.truncate(file, int(share * file.stat().st_size))
    assert load()(2) == 4
    mended = load()
    assert mended(2) == 4 and mended.stats.cache_hits
    [warning] = caplog.messages
    assert "damaged" in warning


def test_a_failed_save_does_not_leave_the_index_pointing_to_other_code(load, tmp_path, monkeypatch):
    load()(2)
    (tmp_path / "tiny.py").write_text(SOURCE.replace("2 * x", "30 * x"))
    with monkeypatch.context() as patch:
        fill_disk(patch, errno.ENOSPC, ".nbc")
        assert load()(2) == 60
    assert load()(2) == 60


@pytest.mark.parametrize(
    ("statement", "factor"),
    [
        ("from toy.constants import FACTOR", "FACTOR"),
        ("from toy.constants import (\n    OTHER,\n    FACTOR,\n)", "FACTOR"),
        ("from toy import constants", "constants.FACTOR"),
        ("import toy.constants as constants", "constants.FACTOR"),
        ("from .constants import FACTOR", "FACTOR"),
        ("from toy.relay import FACTOR", "FACTOR"),
    ],
)
def test_the_cache_follows_imported_constants(tmp_path, monkeypatch, statement, factor):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (toy := tmp_path / "toy").mkdir()
    (toy / "relay").mkdir()
    (toy / "__init__.py").touch()
    (toy / "relay" / "__init__.py").write_text("from toy.constants import FACTOR\n")
    (toy / "kernel.py").write_text(f"{statement}\n" + SOURCE.replace("2 * x", f"{factor} * x"))

    def run(value):
        """The result, and whether it came from the cache, in a process that starts now."""
        (toy / "constants.py").write_text(f"FACTOR = OTHER = {value}\n")
        (toy / "unrelated.py").write_text(f"# {os.urandom(4).hex()}\n")
        forget_sources()
        importlib.invalidate_caches()
        kernel = importlib.import_module("toy.kernel").twice
        result = kernel(1)
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        return result, bool(kernel.stats.cache_hits)

    assert [run(2), run(2), run(3)] == [(2, False), (2, True), (3, False)]


# Numba itself still finds its names, as it would after a move.
CHANGED_NUMBA = """
import builtins, inspect, sys, numba
from numba.core import caching, dispatcher

changes, real_import = set(sys.argv[1:]), builtins.__import__

def moved(name, globals=None, locals=None, fromlist=(), level=0):
    if (globals or {}).get("__name__", "").startswith("mcstudy") and changes & set(fromlist or ()):
        raise ImportError(name)
    return real_import(name, globals, locals, fromlist, level)

builtins.__import__ = moved
if "_cache_file" in changes:
    exec(inspect.getsource(caching).replace("_cache_file", "_files"), vars(caching))
    dispatcher.FunctionCache = caching.FunctionCache
if "version" in changes:
    numba.version_info = numba.version_info._replace(short=(0, 999))

from mcstudy.numerics.exponentials import horner
values = horner((2.0,) * 11, 0.0), horner((3.0,) * 11, 0)
print(*values, len(horner.stats.cache_hits), type(horner).__name__)
"""


def run_with_changed_numba(folder, *changes):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder), "MCSTUDY_HELPERS": "0"}
    command = [sys.executable, "-c", CHANGED_NUMBA, *changes]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


@pytest.mark.parametrize(
    "changes", ["FunctionCache", "CPUDispatcher", "Compiler", "_cache_file", "event version"]
)
def test_a_kernel_is_plain_and_cached_if_numba_moves_a_name(tmp_path, changes):
    printed, notices = run_with_changed_numba(tmp_path, *changes.split())
    assert printed == ["2.0", "3.0", "0", "CPUDispatcher"]
    assert "Error" not in notices and "cannot be written" not in notices
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_a_newer_numba_is_explained_once_and_only_while_compiling(tmp_path):
    [notice] = run_with_changed_numba(tmp_path, "version")[1].splitlines()
    assert f"twice as long with Numba {numba.__version__}" in notice
    assert run_with_changed_numba(tmp_path, "version") == (["2.0", "3.0", "2", "CPUDispatcher"], "")


def test_no_kernel_with_reordered_sums_has_complex_numbers():
    # They made the last bits of every law depend on which was compiled first.
    kernels = [
        ast.unparse(node)
        for file in Path(jit.__file__).parents[1].rglob("*.py")
        for node in ast.parse(file.read_text(encoding="utf-8")).body
        if "vectorised" in map(ast.unparse, getattr(node, "decorator_list", []))
    ]
    assert kernels
    assert not [kernel for kernel in kernels if re.search(r"[Cc]omplex|\dj\b", kernel)]
