"""Selects from ordinary records in compiled code, with no Python object for a record.

A record with anything unusual is marked in `needs_fallback`, and `documents` then reads it. So
nothing here reports an error, and where both can read a record they must give the same rows.
"""

from streamproc.records.scanning.selector import ColumnSelector

__all__ = ["ColumnSelector"]
