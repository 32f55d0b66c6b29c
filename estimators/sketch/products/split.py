"""A stream as a known part and a remainder."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.compiled.arrays import Integers


class Split(NamedTuple):
    """What a sketch has counted token by token, and the counters that hold all the rest.

    Token i was counted `known[i]` times, plus a part that lies in `counters[n, columns[i, n]]`
    for each row n. All other tokens lie in the counters alone.
    """

    known: Integers
    whole: NDArray[np.bool_]
    """Where true, none of the token's count lies in the counters."""
    columns: Integers
    counters: Integers
    """Plain sums, of the shape (depth, width)."""
    keys: float
    """One in this many other tokens would have been counted into an entry, on average."""
