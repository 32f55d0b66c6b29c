"""One trial: hash the stream, fit every estimator, and choose the tokens to ask about."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators import ESTIMATORS, Model, Sketch, Summary, fit
from estimators.models.arguments import Floats, Ints
from estimators.sketch.checks import MAX_MEMORY, MIN_MEMORY
from estimators.sketch.tokens import Tokens
from streamproc.evaluate.streams import Stream

NGGP_VOCABULARY = "nggp-vocab"
MEMORY = "memory"


class Design(NamedTuple):
    width: int
    depth: int
    seed: int = 0
    """Of the first trial's hash. Each further trial takes the next."""
    trials: int = 3
    level: float = 0.95

    @classmethod
    def of_memory(cls, memory: int, seed: int, trials: int, level: float) -> "Design":
        """Four rows of 64-bit counters in so many bytes."""
        return cls(memory // 32, 4, seed, trials, level)

    @property
    def memory(self) -> int | None:
        """The counters' bytes, if `Sketch(memory=...)` can have as many."""
        size = 8 * self.width * self.depth
        return size if MIN_MEMORY <= size <= MAX_MEMORY else None


@dataclass(frozen=True)
class Trial:
    models: dict[str, Model]
    exact: Ints
    rows: Ints
    stands_for: Floats
    """How many of the stream's distinct tokens each asked one represents."""
    tokens: Tokens
    sized: Sketch | None
    """The same stream in as many bytes of `Sketch(memory=...)`."""

    def shares(self, population: str) -> Floats:
        """The chance that a query of this population is about each asked token."""
        weights = self.stands_for * (self.exact if population == "stream" else 1)
        return weights / float(weights.sum())

    def covered(self, summary: Summary) -> Floats:
        return ((summary.lower <= self.exact) & (self.exact <= summary.upper)).astype(np.float64)

    def outcomes(self, summary: Summary) -> Floats:
        """The error, the coverage and the width, with a column for each asked token."""
        error = np.abs(summary.estimate - self.exact)
        return np.array([error, self.covered(summary), summary.upper - summary.lower])

    def by_memory(self, population: str, level: float) -> Summary:
        assert self.sized is not None
        return self.sized.estimate(self.tokens, population=population, level=level)


def run_trials(stream: Stream, design: Design, per_octave: int) -> Iterator[Trial]:
    for seed in range(design.seed, design.seed + design.trials):
        # A second word keeps these draws apart from those that hash or make the stream.
        asked, stands_for = _sample(stream.counts, per_octave, np.random.default_rng([seed, 1]))
        counters, rows = stream.hashed(design.width, design.depth, seed, asked)
        models = {name: fit(counters, name) for name in ESTIMATORS}
        default = models.pop("nggp")
        listed = fit(counters, "nggp", population="vocabulary", **default.params)
        models = {"nggp": default, NGGP_VOCABULARY: listed, **models}
        sized = stream.in_memory(design.memory, seed) if design.memory else None
        yield Trial(models, stream.counts[asked], rows, stands_for, stream.names.take(asked), sized)


def _sample(counts: Ints, per_octave: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Up to `per_octave` tokens from each of (0,1], (1,2], (2,4], …, and so every heavy one."""
    octaves = np.searchsorted(2 ** np.arange(63), counts)
    asked, stands_for = [], []
    for octave in np.unique(octaves):
        members = np.flatnonzero(octaves == octave)
        size = min(per_octave, len(members))
        asked.append(rng.choice(members, size, replace=False))
        stands_for.append(np.full(size, len(members) / size))
    return np.concatenate(asked), np.concatenate(stands_for)
