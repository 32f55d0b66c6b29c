"""Selects from ordinary JSON records in compiled code, with no Python object for a record.

Whatever is unusual about a record makes it *odd*, and `documents` then reads it. So nothing here
reports an error, and where both packages can read a record they must give the same rows.
"""

from streamproc.records.scanning.selector import ColumnSelector

__all__ = ["ColumnSelector"]
