"""The public face of the engine: it joins laws and methods to the protocols.

Start at `study.py`, which checks its `arguments.py` and makes the study's specification.
`recipe.py` makes each model a scenario, with its targets and the named methods bound to it;
`restoring.py` rebuilds a study from its store.
`grids.py` makes models from factors and estimators from options, and `models.py` takes functions
and SciPy's laws as models.
"""

from mcstudy.api.grids import grid, variants
from mcstudy.api.models import with_sampler
from mcstudy.api.study import Study

__all__ = ["Study", "grid", "variants", "with_sampler"]
