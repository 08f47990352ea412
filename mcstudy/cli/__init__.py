"""The command line. Heavy libraries are imported by the commands that need them.

`app.py` parses and `arguments.py` lists the commands. A study goes from `config.py` (Hydra's
overrides) through `build.py` (a `Study`) to `runs.py`; `fit` and `backtest` have a file each.
"""

from mcstudy.cli.app import main

__all__ = ["main"]
