"""The least and the most of a sketch's sizes."""

import os
import re
from decimal import Decimal

from estimators.sketch.checks import MAX_TOTAL, whole_number

MIN_WIDTH, MAX_WIDTH, MAX_DEPTH = 1, 2**32, 64
MIN_MEMORY, MAX_MEMORY = 2**10, 2**34
MAX_ENTRIES = 2**24
"""Of the audit's sample, and of the summary of top tokens."""

_SIZE = re.compile(r"\s*([0-9]{1,20}(?:\.[0-9]{1,20})?)\s*(?:([kmg])(i?))?b?\s*", re.IGNORECASE)


def memory_bytes(memory: int | str, name: str = "memory") -> int:
    """The bytes in a size. KiB, MiB and GiB are powers of 1,024; kB, MB and GB of 1,000.

    >>> memory_bytes("2MiB"), memory_bytes("1.5 kB"), memory_bytes(32768)
    (2097152, 1500, 32768)
    """
    if not isinstance(memory, str):
        return whole_number(name, memory, MIN_MEMORY, MAX_MEMORY)
    if found := _SIZE.fullmatch(memory):
        number, prefix, binary = found.groups()
        unit = (1024 if binary else 1000) ** ("kmg".index(prefix.lower()) + 1) if prefix else 1
        if MIN_MEMORY <= (size := int(Decimal(number) * unit)) <= MAX_MEMORY:
            return size
    raise ValueError(
        f'{name} must be a size from "1KiB" to "16GiB", such as "2MiB" or 32768, not {memory!r}'
    )


def machine_bytes() -> int:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows does not say
        return MAX_TOTAL
