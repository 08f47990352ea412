"""The errors that a user can put right."""

from mcstudy._errors import StudyError as StudyError
from mcstudy._errors import check as check
from mcstudy._errors import some as some
from mcstudy._errors import unknown as unknown


class EstimatorFailure(StudyError):
    """An estimator failed on all of its first samples. The message holds its traceback."""


class TooLarge(StudyError):
    """A study is past a limit on its size."""


class WriteError(StudyError):
    """The disk refused a write."""
