"""Bayes' rule, applied once: P(ℓ | c_1…c_N) ∝ prior(ℓ) · ∏ g(c_n − ℓ)."""

from typing import Any, NamedTuple

from estimators.compiled.arrays import i64
from estimators.compiled.jit import inline, jit
from estimators.models.arguments import Floats, Ints
from estimators.models.cells import describe, first_count, smallest
from estimators.models.histogram import histogram, in_order
from estimators.models.model import BayesianModel
from estimators.models.nggp.noise import noise_density
from estimators.models.nggp.prior import spectrum, stream_prior, vocabulary_prior, with_doubt
from estimators.models.nggp.process import Process, fit_process
from estimators.models.nggp.steps import Steps

_SAMPLE = 2048


class StepTables(NamedTuple):
    """All that is fitted to one array of counters."""

    process: Process
    noise: Steps
    prior: Steps
    tokens_per_bucket: float
    sample: Ints
    """Of the counters, at even steps through their order."""

    @classmethod
    def fitted(cls, counters: Ints, population: str, **given: float) -> "StepTables":
        depth, width = counters.shape
        ordered = in_order(counters)
        grouped = histogram(ordered)
        process = fit_process(grouped, width, **given)
        noise = noise_density(ordered, depth)
        tokens = spectrum(process, noise, grouped, width)
        prior = (
            stream_prior(tokens) if population == "stream" else vocabulary_prior(tokens, grouped)
        )
        prior = with_doubt(prior, width, int(ordered[-1]))
        sample = ordered[:: -(-len(ordered) // _SAMPLE)].copy()
        return cls(process, noise, prior, float(tokens.heights @ tokens.widths), sample)


class GeneralisedGamma(BayesianModel):
    """The normalised generalised gamma process prior, with its exponent fitted."""

    estimator = "nggp"
    parameters = Process._fields
    _estimate_is_median = True

    def __init__(self, counters: Ints, population: str, **given: float) -> None:
        process, noise, prior, *_ = StepTables.fitted(counters, population, **given)
        super().__init__(counters, population, **process._asdict())
        self._tables: tuple[Any, ...] = (*prior, *noise)
        self._max_cells = len(prior.starts) + len(noise.starts)

    def _describe(self, *batch: Any) -> int:
        return _describe_rows(*batch, *self._tables)


@inline
def _step_of(starts: Ints, x: int) -> int:
    low, high = 0, len(starts)
    while high - low > 1:
        middle = (low + high) >> 1
        if starts[middle] <= x:
            low = middle
        else:
            high = middle
    return low


@inline
def lay_cells(
    top: int, low: int, high: int, prior_starts: Ints, prior: Floats, noise_starts: Ints,
    ends: Ints, mass: Floats,
) -> int:  # fmt: skip
    """Cut `low`…`high` wherever the prior or g(`top` − ℓ) steps; give each cell its prior."""
    ends[0], mass[0] = low - 1, 0.0
    size, first = int(low > 0), low
    step, noise_step = _step_of(prior_starts, low), _step_of(noise_starts, top - low)
    while True:
        last, height = top - noise_starts[noise_step], prior[step]
        if step + 1 < len(prior_starts) and prior_starts[step + 1] - 1 <= last:
            step += 1
            last = prior_starts[step] - 1
        if last == top - noise_starts[noise_step]:
            noise_step -= 1
        last = min(last, high)
        ends[size], mass[size] = last, height * (last - first + 1.0)
        size += 1
        if last == high:
            return size
        first = last + 1


@inline
def _weigh(
    counter: int, starts: Ints, noise: Floats, ends: Ints, mass: Floats, size: int, scale: float
) -> float:
    """Multiply each cell by `scale` and its mean g(counter − ℓ); return the largest mass."""
    step, largest = _step_of(starts, counter), 0.0
    for cell in range(size):
        high, low = counter - first_count(ends, cell), counter - ends[cell]
        if starts[step] > high:
            step -= 1
        mean = noise[step]
        if starts[step] > low:
            width, total = high - low + 1.0, 0.0
            while starts[step] > low:
                total += noise[step] * (high - starts[step] + 1.0)
                high = starts[step] - 1
                step -= 1
            mean = (total + noise[step] * (high - low + 1.0)) / width
        mass[cell] *= scale * mean
        if mass[cell] > largest:
            largest = mass[cell]
    return largest


@inline
def weigh_cells(
    row: Ints, starts: Ints, noise: Floats, ends: Ints, mass: Floats, size: int
) -> None:
    scale = 1.0  # keeps a product over many rows from underflowing
    for n in range(len(row)):
        scale = 1 / _weigh(row[n], starts, noise, ends, mass, size, scale)


@jit
def _describe_rows(
    rows: Ints,
    level: float,
    threshold: int,
    ends: Ints,
    mass: Floats,
    whole: Ints,
    real: Floats,
    prior_starts: Ints,
    prior: Floats,
    noise_starts: Ints,
    noise: Floats,
) -> int:
    size = 0
    for token in range(len(rows)):
        top = smallest(rows[token])
        size = lay_cells(top, i64(0), top, prior_starts, prior, noise_starts, ends, mass)
        weigh_cells(rows[token], noise_starts, noise, ends, mass, size)
        describe(ends, mass, size, level, threshold, whole[token], real[token])
    return size
