"""The public face of the engine: it joins laws and methods to the protocols."""

from mcstudy.api.models import with_sampler
from mcstudy.api.study import Study

__all__ = ["Study", "with_sampler"]
