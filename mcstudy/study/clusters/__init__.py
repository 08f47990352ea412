"""Clusters beyond this machine, for `Study.run(cluster=...)`.

`remote` uses a running Dask scheduler, and `batch` queues Slurm or PBS jobs. Neither connects or
queues anything until a study is run.
"""

from mcstudy.study.clusters.jobqueue import batch
from mcstudy.study.clusters.scheduler import remote
from mcstudy.study.clusters.systems import Resources

__all__ = ["Resources", "batch", "remote"]
