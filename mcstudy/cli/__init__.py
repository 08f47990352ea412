"""The command line. Heavy libraries are imported by the commands that need them.

`app.py` parses and `commands.py` lists the commands. A study goes from `config.py` (Hydra's
overrides) through `build.py` (a `Study`) to `runs.py`; `market_commands.py` reads prices.
"""

from mcstudy.cli.app import main

__all__ = ["main"]
