"""The public home of the error for data that cannot be used as given, and of its checks."""

from mcstudy.tables import DataError as DataError
from mcstudy.tables import check as check
from mcstudy.tables import check_known as check_known
