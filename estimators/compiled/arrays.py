"""The kinds of array that compiled loops take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Hashes = NDArray[np.uint64]
Integers = NDArray[np.int64]

i64: Any = np.int64
"""The cast in compiled loops. On a constant, it also keeps numba from compiling for that value."""
