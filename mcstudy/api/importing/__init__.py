"""Results that were computed elsewhere, from a table in long form."""

from mcstudy.api.importing.dataset import from_table

__all__ = ["from_table"]
