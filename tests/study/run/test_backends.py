import ipaddress
import subprocess
import sys

import psutil
import pytest
import xarray as xr

from mcstudy import StudyError
from mcstudy.study.clusters.local import local_cluster
from tests.study import toys


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as client:
        yield client


def test_a_cluster_gives_the_bits_of_a_serial_run(client):
    estimators = {"r": toys.resampled, "f": toys.fussy, "l": lambda x: {"sd": x.std()}}
    settings = {"estimators": estimators, "n": [5, 10], "replications": 300}
    parallel = toys.study(**settings).run(client=client, progress=False)
    toys.assert_same_results(parallel, toys.run(**settings))
    assert client.submit(abs, -1).result() == 1  # the client is still open


def test_the_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [c for p in processes for c in p.net_connections() if c.status == psutil.CONN_LISTEN]
    assert sockets
    assert all(ipaddress.ip_address(socket.laddr.ip).is_loopback for socket in sockets)


def test_an_estimator_that_cannot_be_pickled_is_refused():
    stream = (k for k in range(9))
    with pytest.raises(StudyError, match="cluster=serial"):
        toys.study(estimators={"e": lambda x: {"mean": next(stream)}}).run()


SCRIPT = """
import sys
from concurrent.futures import ProcessPoolExecutor
from scipy.special import expit, logit  # ufuncs that name no module
import mcstudy.study.run.sandbox

mcstudy.study.run.sandbox.AVAILABLE = sys.argv[1] == "posix"
print("ran")

class Coin:
    params = {"p": 0.5}

    def rvs(self, size, rng=None):
        return rng.random(size) < 0.5

def odds(x):
    return logit(x.mean())

pools = []

def share(x):
    if not pools:
        pools.append(ProcessPoolExecutor(1))
    return {"p": expit(pools[0].submit(odds, x).result())}

study = mcstudy.Study(
    scenarios={"fair": Coin()}, n=9, replications=30,
    estimators={"share": share},
)
study.run("coin.zarr", workers=1)
assert "numba" not in sys.modules
"""


@pytest.mark.parametrize("system", ["posix", "other"])
def test_a_script_needs_no_main_guard_even_for_a_process_pool(tmp_path, system):
    (tmp_path / "coin.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "coin.py", system],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert (done.returncode, done.stdout) == (0, "ran\n"), done.stderr
    assert done.stderr.startswith("30/30 fits") or "\n30/30 fits" in done.stderr
    assert xr.open_zarr(tmp_path / "coin.zarr").valid.values.item() == 30
