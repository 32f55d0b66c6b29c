"""Checks of what callers pass to fits and models."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]

LARGEST = 2**63 - 1


def as_counts(name: str, values: ArrayLike) -> Ints:
    """A fresh, contiguous int64 copy of `values`, which must be whole and not negative."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be an array, with rows of one length") from None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold whole numbers from 0 to 2**63 - 1, not {array.dtype}")
    if array.size and (array.dtype.kind != "i" or array.min() < 0):
        valid = (array >= 0) & (array < 2**63) & (array == np.floor(array))
        if not valid.all():
            raise ValueError(
                f"{name} must hold whole numbers from 0 to 2**63 - 1, not {array[~valid][0]}"
            )
    return np.array(array, dtype=np.int64, order="C")


def check_between(name: str, value: float, low: float, high: float) -> float:
    """`value` as a float, if it lies strictly between the bounds."""
    if not _is_number(value) or not low < value < high:
        raise ValueError(f"{name} must be a number above {low:g} and below {high:g}, not {value!r}")
    return float(value)


def check_whole(name: str, value: int, low: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < low:
        raise ValueError(f"{name} must be a whole number of at least {low}, not {value!r}")


def check_level(level: float) -> float:
    return check_between("level", level, 0, 1)


def whole_threshold(threshold: float) -> int:
    """The whole number that counts exceed exactly when they exceed `threshold`."""
    if not _is_number(threshold) or threshold != threshold:
        raise ValueError(f"threshold must be a number, not {threshold!r}")
    return math.floor(max(-1, min(threshold, LARGEST)))


def _is_number(value: object) -> bool:
    return type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
