"""The limits of a sketch's sizes, and checks of its arguments. An error names the value."""

import numbers
import operator
import os
import re
import reprlib
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from typing import Any

import numpy as np

from estimators.compiled.arrays import Integers

MAX_TOTAL = 2**63 - 1
MIN_WIDTH, MAX_WIDTH, MAX_DEPTH = 1, 2**32, 64
MIN_MEMORY, MAX_MEMORY = 2**10, 2**34
MAX_ENTRIES = 2**24
"""Of the audit's sample, and of the summary of top tokens."""

_SIZE = re.compile(r"\s*([0-9]{1,20}(?:\.[0-9]{1,20})?)\s*(?:([kmg])(i?))?b?\s*", re.IGNORECASE)


class TooManyTokensError(OverflowError, ValueError):
    """The total would pass what a 64-bit counter holds."""


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    message = f"{name} must be a whole number from {low:,} to {high:,}, not {reprlib.repr(value)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    if not isinstance(value, numbers.Integral) or not low <= operator.index(value) <= high:
        raise ValueError(message)
    return operator.index(value)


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


def check_room(total: int, added: int) -> None:
    if total + added > MAX_TOTAL:
        raise TooManyTokensError(
            f"overflow: counts of {added:,} on a total of {total:,} would pass 2**63 - 1, "
            "the most that a counter holds; nothing was counted"
        )


def as_weights(counts: Iterable[Any], tokens: int) -> Integers:
    """One non-negative 64-bit integer for each token."""
    if isinstance(counts, str | bytes | Mapping | Set) or not np.iterable(counts):
        raise TypeError(f"counts must be a list of numbers, not {reprlib.repr(counts)}")
    given = counts if isinstance(counts, np.ndarray) else list(counts)
    if len(given) != tokens:
        raise ValueError(f"counts has {len(given):,} entries for {tokens:,} tokens")
    if isinstance(given, np.ndarray) or set(map(type, given)) == {int}:
        array = np.asarray(given)
        if array.ndim == 1 and array.dtype.kind in "iuf" and _all_fit(array):
            return np.array(array, np.int64)
    # One by one, since numpy would round a large integer that stands beside a float.
    return np.array([_weight(i, count) for i, count in enumerate(given)], np.int64)


def _all_fit(array: Any) -> bool:
    return bool(((array >= 0) & (array < 2**63) & (array == np.floor(array))).all())


def _weight(index: int, count: Any) -> int:
    count = count.item() if isinstance(count, np.generic) else count
    message = "counts[{}] must be a whole number of 0 or more, not {}"
    if not isinstance(count, int | float):
        raise TypeError(message.format(index, reprlib.repr(count)))
    if count < 0 or (isinstance(count, float) and not count.is_integer()):
        raise ValueError(message.format(index, count))
    if count > MAX_TOTAL:
        raise TooManyTokensError(f"overflow: counts[{index}] is {count}, which passes 2**63 - 1")
    return int(count)


def exact_sum(weights: Integers) -> int:
    """The sum of non-negative weights, even where it passes 64 bits."""
    return (int((weights >> 32).sum()) << 32) + int((weights & 0xFFFFFFFF).sum())


def total_of(counters: Integers) -> int:
    """The sum of each row of counters that came from outside, if they can be a sketch's."""
    if counters.min() < 0:
        raise ValueError("a counter is negative")
    if int(counters.max()) * counters.shape[1] <= MAX_TOTAL:
        totals = set(counters.sum(axis=1).tolist())
    else:
        totals = set(map(exact_sum, counters))
    if len(totals) > 1 or max(totals) > MAX_TOTAL:
        raise ValueError("its rows do not sum to one total below 2**63")
    return int(totals.pop())
