"""From any file to rows and numbers, for price files and for tables of results alike.

Start at `files.py`, which gives rows of cells; `numbers.py` reads a column of those, and
`results.py` a whole table of simulation results. `code_pages.py` tells the encoding of a text that
is not UTF-8, helped by the usual column names in `names.py`.
"""

from collections.abc import Collection

from mcstudy._errors import StudyError, unknown
from mcstudy._validation import Validator

LINE = "line"  # the name of an index that holds the line numbers of a file


class DataError(StudyError):
    """A file or a series cannot be used as asked. The message names the option that settles it."""

    __module__ = "mcstudy.market.errors"  # its public home, which stores record for code using it


check = Validator(DataError)


def check_known(kind: str, name: object, valid: Collection[str]) -> None:
    """Refuse a name that is not among the valid ones, and suggest the nearest."""
    if name not in valid:
        raise DataError(str(unknown(kind, name, valid)))
