"""Width and depth from an error bound or a memory budget."""

import math
import numbers
from typing import NamedTuple

from estimators.sketch.checks import (
    MAX_DEPTH,
    MAX_WIDTH,
    MIN_MEMORY,
    MIN_WIDTH,
    memory_bytes,
    whole_number,
)

__all__ = ["MIN_MEMORY", "Size", "memory_bytes", "size_for_error", "size_for_memory"]

_COUNTER_BYTES = 8


class Size(NamedTuple):
    """The first two arguments of `Sketch`."""

    width: int
    depth: int


def size_for_error(epsilon: float, delta: float = 0.02) -> Size:
    """The size at which count-min is over by more than ε · total with probability δ at most.

    Width ⌈e/ε⌉ and depth ⌈ln(1/δ)⌉ (Cormode and Muthukrishnan, 2005) hold for any stream.

    >>> size_for_error(epsilon=0.001, delta=0.01)
    Size(width=2719, depth=5)
    """
    _check_share("epsilon", epsilon, math.e / MAX_WIDTH)
    _check_share("delta", delta, math.exp(-MAX_DEPTH))
    return Size(math.ceil(math.e / epsilon), math.ceil(-math.log(delta)))


def size_for_memory(budget: int, depth: int = 4) -> Size:
    """The widest sketch whose counters fit in `budget` bytes.

    >>> size_for_memory(2 * 1024**2)
    Size(width=65536, depth=4)
    """
    column = _COUNTER_BYTES * whole_number("depth", depth, 1, MAX_DEPTH)
    budget = whole_number("budget", budget, column * MIN_WIDTH, column * MAX_WIDTH)
    return Size(budget // column, depth)


def _check_share(name: str, value: float, least: float) -> None:
    message = f"{name} must be a number from {least:.2g} to below 1, not {value!r}"
    if not isinstance(value, numbers.Real):
        raise TypeError(message)
    if not least <= value < 1:
        raise ValueError(message)
