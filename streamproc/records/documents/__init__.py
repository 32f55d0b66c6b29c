"""What a sketch's settings select from a JSON record, one record at a time, in plain Python.

This package defines the rules. `scanning` applies the same ones to ordinary records, much faster.
"""

from streamproc.records.documents.parsing import parse
from streamproc.records.documents.selector import Selector

__all__ = ["Selector", "parse"]
