"""The command line. Heavy libraries are imported by the commands that need them."""

from mcstudy.cli.app import main

__all__ = ["main"]
