"""Settings of the whole suite. Most of them only save time."""

import gc
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Seeded and quick. No deadline, because speed is never asserted.
settings.register_profile(
    "mcstudy",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("mcstudy")

# The workers fill the cores, and BLAS's idle threads spin. NumPy reads these as it is imported.
for library in ("OMP", "MKL", "OPENBLAS"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

MEMORY = Path("/dev/shm")
WITH_FEW_KERNELS = ("study", "analysis", "report")  # folders, those with the fewest first


def pytest_configure(config):
    """Keep temporary files in memory, unless TMPDIR chooses their place.

    Every study writes a store of some 200 files. On a disk, to replace and delete them can take
    twice as long as all the rest of a small study.
    """
    if "TMPDIR" in os.environ or not os.access(MEMORY, os.W_OK):
        return
    is_small = shutil.disk_usage(MEMORY).free < 2**31  # as in a container
    if is_small or os.statvfs(MEMORY).f_flag & os.ST_NOEXEC:  # tests write programs too
        return
    folder = tempfile.TemporaryDirectory(prefix="mcstudy-", dir=MEMORY, ignore_cleanup_errors=True)
    os.environ["TMPDIR"] = tempfile.tempdir = folder.name
    config.add_cleanup(folder.cleanup)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported stays to the end, so the garbage collector need never search it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.collect()
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(config, items):
    """Give two workers different work to begin with, so that they compile no kernel twice.

    `--dist worksteal` starts the second in the middle of the list. The tests that need few kernels
    go there, and the first worker fills the cache meanwhile. It begins with the tests of the
    manual, which are long and would leave the other idle if they came last.
    """
    if not hasattr(config, "workerinput"):
        return
    here = Path(__file__).parent
    light = [x for name in WITH_FEW_KERNELS for x in items if here / name in x.path.parents]
    taken = set(light)
    rest = sorted((x for x in items if x not in taken), key=lambda x: x.path.parent != here)
    middle = len(items) // 2
    items[:] = [*rest[:middle], *light, *rest[middle:]]
