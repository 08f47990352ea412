"""The error for data that cannot be used as given."""

from mcstudy._validation import Validator
from mcstudy.study.errors import StudyError


class DataError(StudyError):
    """A file or a series cannot be used as asked. The message names the option that settles it."""


check = Validator(DataError)
