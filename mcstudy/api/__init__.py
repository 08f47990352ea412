"""The public face of the engine: it joins laws and methods to the protocols.

Start at `study.py`. `recipe.py` makes each model a scenario, with its `targets.py` and with a
`method_estimator.py` for each named method; `restoring.py` rebuilds a study from its store.
"""

from mcstudy.api.models import with_sampler
from mcstudy.api.study import Study

__all__ = ["Study", "with_sampler"]
