"""Error at equal bytes: `memory`, count-min with each estimator, and the published sketches."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy_peers import ERRORS, PEERS, SIZES
from benchmarks.accuracy_streams import Sequence
from benchmarks.report import figure, table
from estimators import POPULATIONS, Sketch
from estimators.models.arguments import Floats
from streamproc.evaluate.scores import evaluate
from streamproc.evaluate.trials import MEMORY, NGGP_VOCABULARY, Design

SHARDS, SEEDS, RECORD = 8, 3, 200
MERGED = f"{MEMORY}, {SHARDS} shards"
ON_COUNTERS = ("nggp", "cmm", "cms", "dp", "nigp")

# Added to both sides of a ratio, so that two nearly exact sketches tie.
_TIE = 0.02
_DRAWN = ("war_and_peace", "war_and_peace_pairs", "20news_paperlike", "web07")


class Case(NamedTuple):
    """One stream at one size. By method, each array has a value for each of POPULATIONS."""

    stream: str
    size: int
    errors: dict[str, Floats]
    coverage: dict[str, Floats]

    @property
    def best(self) -> Floats:
        return np.minimum.reduce([self.errors[peer] for peer in PEERS])

    def ratios(self, method: str) -> Floats:
        return (self.errors[method] + _TIE) / (self.best + _TIE)

    def best_peer(self, population: int) -> str:
        name = min(PEERS, key=lambda peer: self.errors[peer][population])
        return f"{_error(self.best[population])} {name}"


def measure(sequence: Sequence) -> Iterator[Case]:
    name = sequence.stream.name
    for size in SIZES:
        errors = dict(zip(PEERS, np.transpose(ERRORS[name][size]), strict=True))
        coverage = {}
        for method, shards in ((MEMORY, 1), (MERGED, SHARDS)):
            trials = [_trial(sequence, size * 1024, shards, seed) for seed in range(SEEDS)]
            errors[method], coverage[method] = np.mean(trials, axis=0).T
        plain = evaluate(sequence.stream, Design.of_memory(size * 1024, 0, 1, 0.95)).populations
        for method in ON_COUNTERS:
            listed = NGGP_VOCABULARY if method == "nggp" else method
            scores = plain["stream"][method], plain["vocabulary"][listed]
            errors[method] = np.array([score.error for score in scores])
            coverage[method] = np.array([score.coverage for score in scores])
        yield Case(name, size, errors, coverage)


def _trial(sequence: Sequence, memory: int, shards: int, seed: int) -> list[Floats]:
    """The error and the coverage in each population, over every distinct token."""
    order, exact = sequence.order, sequence.stream.counts
    owners = np.random.default_rng(seed).integers(shards, size=len(order) // RECORD + 1)
    owners = np.repeat(owners, RECORD)[: len(order)]
    total, *others = (
        sequence.counted(Sketch(memory=memory, seed=seed, audit=0), order[owners == shard])
        for shard in range(shards)
    )
    for other in others:
        total.merge(other)
    scores = []
    for population, weights in zip(POPULATIONS, (exact, None), strict=True):
        found = total.estimate(sequence.stream.names, population=population)
        outcomes = abs(found.estimate - exact), (found.lower <= exact) & (exact <= found.upper)
        scores.append(np.average(outcomes, axis=1, weights=weights))
    return scores


def summary(cases: list[Case]) -> str:
    labels = {MEMORY: "**`memory`**", MERGED: f"**`memory`**, {SHARDS} shards merged"}
    labels |= {peer: peer for peer in PEERS} | {m: f"Four rows, `{m}`" for m in ON_COUNTERS}
    rows = []
    for method, label in labels.items():
        means = np.exp(np.log([case.ratios(method) for case in cases]).mean(axis=0))
        row = [label, *(f"{mean:.2f}" if mean < 10 else figure(mean) for mean in means)]
        if method in PEERS:
            rows.append([*row, "Sure bounds" if method == "Reliable" else "No intervals"])
        else:
            rows.append([*row, f"{min(case.coverage[method].min() for case in cases):.1%}"])
    return table(["Sketch", "Stream queries", "Vocabulary queries", "Lowest coverage"], rows)


def every_case(cases: list[Case]) -> str:
    rows = []
    for case in cases:
        ours = [_error(error) for error in case.errors[MEMORY]]
        first = case.stream if case.size == SIZES[0] else ""
        rows.append([first, str(case.size), ours[0], case.best_peer(0), ours[1], case.best_peer(1)])
    header = ["Stream", "KiB", "Stream queries", "Best peer", "Vocabulary queries", "Best peer"]
    return table(header, rows)


def losses(cases: list[Case]) -> str:
    """Every case in which one sketch, or the merged one, is more than 5% behind."""
    rows = []
    for case in cases:
        for at, population in enumerate(POPULATIONS):
            if max(case.ratios(MEMORY)[at], case.ratios(MERGED)[at]) > 1.05:
                ours = [_error(case.errors[method][at]) for method in (MEMORY, MERGED)]
                rows.append([case.stream, str(case.size), population, *ours, case.best_peer(at)])
    header = ["Stream", "KiB", "Queries", "One sketch", f"{SHARDS} shards", "Best peer"]
    return table(header, rows) if rows else "No case is lost by more than 5%."


def draw(cases: list[Case], path: Path) -> None:
    from matplotlib.figure import Figure

    styles: dict[str, dict[str, object]] = {
        MEMORY: {"color": "#0072B2", "marker": "o", "linewidth": 2.6, "zorder": 5},
        "SALSA": {"color": "#D55E00", "marker": "^"},
        "Stingy": {"color": "#E69F00", "marker": "v"},
        "Elastic": {"color": "#009E73", "marker": "D"},
        "BitMatcher": {"color": "#CC79A7", "marker": "s"},
        "Coding": {"color": "#56B4E9", "marker": "P"},
        "Reliable": {"color": "#000000", "marker": "*"},
        "cms": {"color": "#777777", "marker": "x", "linestyle": ":"},
    }
    labels = {MEMORY: "streamproc, memory", "cms": "Count-min, four rows"}
    names = list(dict.fromkeys(case.stream for case in cases))
    names = [name for name in _DRAWN if name in names] or names[:4]
    page = Figure(figsize=(11, 6.2), layout="constrained")
    panels = page.subplots(2, len(names), sharex=True, squeeze=False)
    for (at, column), axes in np.ndenumerate(panels):
        own = [case for case in cases if case.stream == names[column]]
        for method, style in styles.items():
            errors = [case.errors[method][at] for case in own]
            axes.plot(SIZES, errors, label=labels.get(method, method), markersize=4, **style)
        axes.set_xscale("log")
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
        axes.set_ylim(-0.002, 2 * max(own[0].errors[method][at] for method in styles))
        axes.set_xticks(SIZES, [f"{size} KiB" for size in SIZES])
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.grid(alpha=0.25)
        axes.set_title("" if at else names[column])
        axes.set_ylabel("" if column else f"Mean absolute error,\n{POPULATIONS[at]} queries")
    page.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=8,
        frameon=False,
    )
    page.savefig(path, dpi=100)


def _error(value: float) -> str:
    return f"{value:.3f}" if value < 1 else figure(value)
