"""The error for data that cannot be used as given, and the checks that raise it."""

from mcstudy._validation import Validator
from mcstudy.tables.errors import DataError as DataError

check = Validator(DataError)
