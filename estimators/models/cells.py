"""Statistics of a distribution on the whole numbers that is uniform within each of its cells.

Cell k holds the counts from `ends[k - 1] + 1` to `ends[k]`, and the first starts at 0. Cells are
narrow where the distribution bends, so their number grows with the logarithm of its range.
"""

import math

from estimators.compiled.jit import inline, jit, step
from estimators.models.arguments import Floats, Ints

# The columns that `describe` fills.
MEDIAN, MODE, LOWER, UPPER, COUNT_MIN = range(5)
MEAN, SD, P_ABOVE = range(3)


@inline
def first_count(ends: Ints, cell: int) -> int:
    return ends[cell - 1] + 1 if cell else 0


@inline
def smallest(row: Ints) -> int:
    least: int = row[0]
    for n in range(1, len(row)):
        if row[n] < least:
            least = row[n]
    return least


@step
def _quantile(ends: Ints, mass: Floats, size: int, q: float) -> int:
    """The smallest count whose cumulative probability reaches `q`."""
    cell, below = 0, 0.0
    while cell < size - 1 and below + mass[cell] < q:
        below += mass[cell]
        cell += 1
    first, last = first_count(ends, cell), ends[cell]
    steps = (q - below) / mass[cell] * (last - first + 1.0)
    if not steps <= last - first:
        return last  # type: ignore[no-any-return]
    return first + math.ceil(steps) - 1 if steps > 1 else first


@step
def describe(
    ends: Ints, mass: Floats, size: int, level: float, threshold: int, whole: Ints, real: Floats
) -> None:
    """Normalise the first `size` masses in place, and put their statistics in `whole`, `real`."""
    total, peak, mode = 0.0, -1.0, 0
    for cell in range(size):
        first = first_count(ends, cell)
        density = mass[cell] / (ends[cell] - first + 1.0)
        total += mass[cell]
        if density >= peak:
            peak, mode = density, first + (ends[cell] - first) // 2

    # Moments are taken about the mode, so that a narrow peak at 10^12 keeps its digits.
    shift, square, above = 0.0, 0.0, 0.0
    for cell in range(size):
        mass[cell] /= total
        first = first_count(ends, cell)
        width = ends[cell] - first + 1.0
        centre = (first - mode) + (width - 1) / 2
        shift += mass[cell] * centre
        square += mass[cell] * (centre * centre + (width * width - 1) / 12)
        if first > threshold:
            above += mass[cell]
        elif ends[cell] > threshold:
            above += mass[cell] * (ends[cell] - threshold) / width

    top = ends[size - 1]
    lower = _quantile(ends, mass, size, (1 - level) / 2)
    upper = _quantile(ends, mass, size, (1 + level) / 2)
    whole[MEDIAN], whole[MODE], whole[COUNT_MIN] = _quantile(ends, mass, size, 0.5), mode, top
    whole[LOWER] = lower if lower < mode else mode
    whole[UPPER] = upper if upper > mode else mode
    mean, variance = mode + shift, square - shift * shift
    real[MEAN] = 0.0 if mean < 0 else mean if mean < top else top
    real[SD] = math.sqrt(variance) if variance > 0 else 0.0
    real[P_ABOVE] = above if above < 1 and threshold >= 0 else 1.0


@jit
def quantile(ends: Ints, mass: Floats, q: float) -> int:
    """`_quantile` of all the cells, for Python to call."""
    return _quantile(ends, mass, len(ends), q)


@jit
def describe_all(
    ends: Ints, mass: Floats, level: float, threshold: int, whole: Ints, real: Floats
) -> None:
    """`describe` of all the cells, for Python to call."""
    describe(ends, mass, len(ends), level, threshold, whole, real)
