"""Kernels that call kernels. These also pin what `linking` uses of Numba's inner classes."""

import importlib
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from mcstudy.numerics import jit, linking

SOURCE = """
import numpy as np
from mcstudy.numerics.jit import compiled, separate

@compiled
def leaf(x):
    if x[0] < 0:
        raise ValueError("negative")
    return x[1:][0]

@separate
def shared(x):
    return 2 * leaf(x)

@compiled
def top(x):
    return shared(x) + leaf(x)

@compiled
def view(x):
    return x[1:]

@compiled
def copies(x, where):
    return leaf(x[where]) + view(x)[-1]
"""
X = np.array([1.0, 2.0, 5.0])
recent = pytest.mark.skipif(numba.version_info.short != jit._NEWEST_TESTED, reason="may fall back")


@pytest.fixture
def chain(tmp_path, monkeypatch, request):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / f"{request.node.name}.py").write_text(SOURCE)
    yield importlib.import_module(request.node.name)
    del sys.modules[request.node.name]


def library(kernel):
    [result] = kernel.overloads.values()
    return result.library


@recent
def test_only_entry_points_become_machine_code(chain):
    assert chain.top(X) == 6
    assert library(chain.leaf._twin).waits and not chain.leaf.overloads
    defined = [function.name for function in library(chain.top).get_defined_functions()]
    assert any("top_" in name for name in defined)
    assert not any("shared_" in name for name in defined)
    assert chain.leaf(X) == 2
    with pytest.raises(ValueError, match="negative"):
        chain.top(-X)


def test_a_cached_caller_finds_its_callee_compiled_anew(chain, tmp_path):
    chain.top(X)
    for file in tmp_path.rglob("*.shared_*"):
        file.unlink()
    chain.copies(X, np.arange(2))
    chain.view(X)  # gets its wrapper after a caller was cached
    program = f"from {chain.__name__} import *; x = np.ones(2); copies(x, np.arange(2))\n"
    program += "print(top(x), view(x), len(top.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment)
    assert output.split() == [b"3.0", b"[1.]", b"1"]


@recent
def test_references_are_counted_only_where_arrays_are_made_or_returned(chain):
    x = X.copy()
    references = sys.getrefcount(x)
    assert chain.copies(x, np.array([1, 2])) == 10
    assert sys.getrefcount(x) == references
    counts = {
        kernel.__name__: result.target_context.enable_nrt
        for kernel in (chain.leaf._twin, chain.view._twin, chain.copies)
        for result in kernel.overloads.values()
    }
    assert counts == {"leaf": False, "view": True, "copies": True}


def test_plain_numba_code_can_call_a_kernel(chain):
    top = chain.top
    assert numba.njit(lambda x: top(x) + 1)(X) == 7


def test_a_changed_numba_compiles_in_its_own_way(chain, monkeypatch, caplog):
    caplog.set_level("INFO", "mcstudy")
    monkeypatch.setattr(linking._Library, "_optimize_final_module", None)  # as if it were gone
    linking._is_supported.cache_clear()
    try:
        assert chain.top(X) == 6
        assert not isinstance(library(chain.top), linking._Library)
        [notice] = caplog.messages
        assert numba.__version__ in notice and "Error" not in notice
    finally:
        linking._is_supported.cache_clear()


def test_an_untested_numba_compiles_in_its_own_way(chain, tmp_path):
    program = (
        "import sys, numba; numba.version_info = numba.version_info._replace(short=(0, 999))\n"
        f"from {chain.__name__} import *\n"
        "print(top(np.ones(2)), type(top).__name__, 'mcstudy.numerics.linking' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)
    assert output.split() == [b"3.0", b"CPUDispatcher", b"False"]
