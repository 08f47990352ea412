"""Dask clusters. `remote` and `batch` give what `Study.run(cluster=...)` takes."""

from mcstudy.study.clusters.jobqueue import batch
from mcstudy.study.clusters.resources import Resources
from mcstudy.study.clusters.scheduler import remote

__all__ = ["Resources", "batch", "remote"]
