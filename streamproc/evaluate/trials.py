"""One trial: hash the stream, fit every estimator, and choose the tokens to ask about."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators import ESTIMATORS, Model, Summary, fit
from estimators.models.arguments import Floats, Ints
from streamproc.evaluate.streams import Stream

NGGP_VOCABULARY = "nggp-vocab"


class Design(NamedTuple):
    width: int
    depth: int
    seed: int = 0
    """Of the first trial's hash. Each further trial takes the next."""
    trials: int = 3
    level: float = 0.95


@dataclass(frozen=True)
class Trial:
    models: dict[str, Model]
    exact: Ints
    rows: Ints
    stands_for: Floats
    """How many of the stream's distinct tokens each asked one represents."""

    def shares(self, population: str) -> Floats:
        """The chance that a query of this population is about each asked token."""
        weights = self.stands_for * (self.exact if population == "stream" else 1)
        return weights / float(weights.sum())

    def covered(self, summary: Summary) -> Floats:
        return ((summary.lower <= self.exact) & (self.exact <= summary.upper)).astype(np.float64)


def run_trials(stream: Stream, design: Design, per_octave: int) -> Iterator[Trial]:
    for seed in range(design.seed, design.seed + design.trials):
        # A second word keeps these draws apart from those that hash or make the stream.
        asked, stands_for = _sample(stream.counts, per_octave, np.random.default_rng([seed, 1]))
        counters, rows = stream.hashed(design.width, design.depth, seed, asked)
        models = {name: fit(counters, name) for name in ESTIMATORS}
        default = models.pop("nggp")
        listed = fit(counters, "nggp", population="vocabulary", **default.params)
        models = {"nggp": default, NGGP_VOCABULARY: listed, **models}
        yield Trial(models, stream.counts[asked], rows, stands_for)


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
