"""The error for data that cannot be used as given."""

from mcstudy._errors import StudyError


class DataError(StudyError):
    """A file or a series cannot be used as asked. The message names the option that settles it."""

    __module__ = "mcstudy.market.errors"  # its public home, which stores record for code using it
