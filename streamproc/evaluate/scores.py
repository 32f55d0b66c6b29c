"""Error, coverage and width of every estimator. These structs are also the JSON output."""

from collections import defaultdict
from collections.abc import Callable

import msgspec
import numpy as np

from estimators import POPULATIONS
from estimators.models.arguments import Floats
from streamproc.evaluate.streams import Stream
from streamproc.evaluate.trials import MEMORY, NGGP_VOCABULARY, Design, Trial, run_trials

CONSTANT = "always 1"
"""The guess that ignores the sketch. It wins the lowest bins, so winning there proves little."""

BIN_TOPS = (1, 2, 4, 8, 16, 32, 64, 128, 256, 4096)
"""The paper's bins end at 256. Two more show what happens to frequent tokens."""

_PER_OCTAVE = 1000
_CALIBRATION_PER_OCTAVE = 100


class Bin(msgspec.Struct):
    above: int
    up_to: int | None
    tokens: int
    """Distinct tokens whose true count lies in the bin."""
    error: dict[str, float]
    """Mean absolute error, by estimator."""

    @property
    def label(self) -> str:
        return f"({self.above},{self.up_to}]" if self.up_to else f"over {self.above}"


class Score(msgspec.Struct):
    error: float
    coverage: float | None = None
    width: float | None = None


class Sized(msgspec.Struct):
    """`Sketch(memory=...)` in as many bytes as the counters, told each query's population."""

    bytes: int
    populations: dict[str, Score]
    bins: list[float]
    """The error in each of the evaluation's bins, with the population `stream`."""


class Evaluation(msgspec.Struct):
    name: str
    total: int
    distinct: int
    width: int
    depth: int
    seed: int
    trials: int
    level: float
    params: dict[str, dict[str, float]]
    """Of the first trial, by estimator."""
    bins: list[Bin]
    populations: dict[str, dict[str, Score]]
    """By population, then by estimator."""
    memory: Sized | None = None


def evaluate(
    stream: Stream, design: Design, advance: Callable[[int], None] = lambda trials: None
) -> Evaluation:
    """Each figure is a mean over the trials."""
    by_bin: dict[str, Floats] = {}
    overall: dict[tuple[str, str], list[Floats]] = defaultdict(list)
    params: dict[str, dict[str, float]] = {}
    sizes = np.bincount(np.searchsorted(BIN_TOPS, stream.counts), minlength=len(BIN_TOPS) + 1)
    sized = np.zeros(len(sizes))
    for trial in run_trials(stream, design, _PER_OCTAVE):
        params = params or _params(trial)
        bins = np.searchsorted(BIN_TOPS, trial.exact)
        for name, outcomes in _outcomes(trial, design.level).items():
            errors = np.bincount(bins, outcomes[0] * trial.stands_for, len(sizes)) / design.trials
            by_bin[name] = by_bin.get(name, 0) + errors
            for population in POPULATIONS:
                overall[population, name].append(outcomes @ trial.shares(population))
        for population in POPULATIONS if trial.sized else ():
            outcomes = trial.outcomes(trial.by_memory(population, design.level))
            overall[population, MEMORY].append(outcomes @ trial.shares(population))
            if population == "stream":
                sized += np.bincount(bins, outcomes[0] * trial.stands_for, len(sizes))
        advance(1)
    memory = None
    if design.memory:
        scores = {population: _score(overall[population, MEMORY]) for population in POPULATIONS}
        memory = Sized(
            design.memory, scores, (sized[sizes > 0] / sizes[sizes > 0] / design.trials).tolist()
        )
    return Evaluation(
        stream.name,
        int(stream.counts.sum()),
        len(stream.counts),
        *design,
        params,
        bins=[
            Bin(above, top, size, {name: float(sums[at] / size) for name, sums in by_bin.items()})
            for at, (above, top, size) in enumerate(
                zip((0, *BIN_TOPS), (*BIN_TOPS, None), sizes.tolist(), strict=True)
            )
            if size
        ],
        populations={
            population: {name: _score(overall[population, name]) for name in by_bin}
            for population in POPULATIONS
        },
        memory=memory,
    )


def calibration(
    stream: Stream, design: Design, levels: list[float]
) -> dict[tuple[str, str], Floats]:
    """Coverage at each level, by estimator and population."""
    coverage: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros(len(levels)))
    for trial in run_trials(stream, design, _CALIBRATION_PER_OCTAVE):
        for name, model in trial.models.items():
            hits = np.array([trial.covered(model.summarize(trial.rows, at)) for at in levels])
            for population in POPULATIONS:
                coverage[name, population] += hits @ trial.shares(population) / design.trials
        for population in POPULATIONS if trial.sized else ():
            hits = np.array([trial.covered(trial.by_memory(population, at)) for at in levels])
            coverage[MEMORY, population] += hits @ trial.shares(population) / design.trials
    return dict(coverage)


def _params(trial: Trial) -> dict[str, dict[str, float]]:
    fitted = {name: model.params for name, model in trial.models.items() if model.params}
    del fitted[NGGP_VOCABULARY]  # the same as nggp's
    return fitted


def _outcomes(trial: Trial, level: float) -> dict[str, Floats]:
    """By estimator, a row for each field of `Score`, with a column for each asked token."""
    outcomes = {
        name: trial.outcomes(model.summarize(trial.rows, level))
        for name, model in trial.models.items()
    }
    return outcomes | {CONSTANT: np.array([trial.exact - 1.0])}


def _score(trials: list[Floats]) -> Score:
    # Rounding takes off what summing the shares adds, so that no coverage is above 1.
    return Score(*(float(f"{mean:.12g}") for mean in np.mean(trials, axis=0)))
