"""Stationary time series: first-order autoregressions with tempered stable parts, and `GARCH`.

`TAR1` has tempered stable values, and `TemperedAR1` tempered stable innovations. `FAMILIES` maps
the names used in configs to these two classes.

In the source, start at `autoregression.py`, which `tar1.py` and `tempered_ar1.py` complete.
"""

from mcstudy._listing import PROCESSES as _PROCESSES
from mcstudy.processes.autoregression import Autoregression
from mcstudy.processes.garch import GARCH
from mcstudy.processes.tar1 import TAR1
from mcstudy.processes.tempered_ar1 import TemperedAR1

#: Each autoregression, under its name in configs.
FAMILIES: dict[str, type[Autoregression]] = {
    name: globals()[x.class_name] for name, x in _PROCESSES.items()
}

__all__ = ["FAMILIES", "GARCH", "TAR1", "Autoregression", "TemperedAR1"]
