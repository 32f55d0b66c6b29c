"""An evaluation as a figure. This module needs matplotlib."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from estimators import POPULATIONS
from estimators.models.nggp.process import Process
from streamproc.evaluate.scores import BIN_TOPS, CONSTANT, Evaluation, calibration
from streamproc.evaluate.streams import Stream
from streamproc.evaluate.trials import MEMORY, NGGP_VOCABULARY, Design

# Okabe and Ito's colours, which colour-blind readers tell apart; the markers serve in print.
_STYLES: dict[str, dict[str, Any]] = {
    MEMORY: {"color": "#CC79A7", "marker": "P", "linewidth": 2.2, "zorder": 5},
    "nggp": {"color": "#0072B2", "marker": "o", "linewidth": 2.2, "zorder": 4},
    NGGP_VOCABULARY: {"color": "#56B4E9", "marker": "s", "linewidth": 2.2, "zorder": 3},
    "nigp": {"color": "#D55E00", "marker": "^"},
    "dp": {"color": "#E69F00", "marker": "v"},
    "cms": {"color": "#000000", "marker": "x", "linewidth": 0.8},
    "cmm": {"color": "#009E73", "marker": "D"},
    CONSTANT: {"color": "#777777", "linestyle": ":"},
}
_LEVELS = [0.1, 0.3, 0.5, 0.65, 0.8, 0.95, 0.99]


def draw_one(result: Evaluation, stream: Stream, design: Design) -> Figure:
    """Error by bin, the fitted power law over the data, and calibration in both populations."""
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    (errors, law), calibrations = figure.subplots(2, 2)
    _errors(errors, result, "Error by true count")
    _power_law(law, result, stream)
    coverage = calibration(stream, design, _LEVELS)
    for axes, population in zip(calibrations, POPULATIONS, strict=True):
        for name in (*result.params, NGGP_VOCABULARY, *[MEMORY] * bool(result.memory)):
            axes.plot(_LEVELS, coverage[name, population], markersize=4, **_STYLES[name])
        _label_calibration(axes, population)
    title = f"{result.name}: {result.total:,} tokens in {_shape(result)} counters"
    figure.suptitle(title, parse_math=False)
    return _with_legend(figure, errors)


def draw_grid(results: list[Evaluation], columns: int) -> Figure:
    """Error by bin, in a panel for each evaluation."""
    figure = Figure(figsize=(3.2 * columns, 8), layout="constrained")
    panels = figure.subplots(len(results) // columns, columns, sharey=True).ravel()
    for axes, result in zip(panels, results, strict=True):
        _errors(axes, result, f"{result.name}, {_shape(result)}")
        axes.label_outer()
    return _with_legend(figure, panels[0])


def save(figure: Figure, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a file's name in a script that the font lacks
        figure.savefig(path, dpi=110)


def _errors(axes: Axes, result: Evaluation, title: str) -> None:
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    places = [(0, *BIN_TOPS).index(b.above) for b in result.bins]
    if result.memory:
        axes.plot(places, result.memory.bins, label=MEMORY, markersize=5, **_STYLES[MEMORY])
    for name in result.bins[0].error:
        errors = [b.error[name] for b in result.bins]
        axes.plot(places, errors, label=name, markersize=4, **_STYLES[name])
    axes.set_xticks(places, [b.label for b in result.bins], rotation=45, ha="right", size="small")
    axes.update_datalim([(places[0], 0), (places[0], 1)])  # also where every error is 0
    axes.autoscale_view()
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set(title=title, xlabel="True count", ylabel="Mean absolute error")
    axes.grid(alpha=0.25)


def _power_law(axes: Axes, result: Evaluation, stream: Stream) -> None:
    largest = float(stream.counts.max())
    edges = np.unique(np.round(np.geomspace(1, largest + 1, 40)))
    density = np.histogram(stream.counts, np.append(edges[:-1], np.inf))[0] / np.diff(edges)
    centres, seen = np.sqrt(edges[:-1] * (edges[1:] - 1)), density > 0
    axes.loglog(centres[seen], density[seen], "k.", label="Exact counts")

    process = Process(**result.params["nggp"])
    counts = np.geomspace(1, max(largest, 2), 200)
    fitted = result.width * process.tokens_per_bucket(counts, result.width)
    shown = fitted > density[seen].min() / 10
    label = f"Fitted to the counters alone, σ = {process.sigma:.2f}"
    axes.loglog(counts[shown], fitted[shown], color=_STYLES["nggp"]["color"], label=label)
    axes.set(title="Power law", xlabel="True count", ylabel="Distinct tokens with that count")
    axes.legend(frameon=False)
    axes.grid(alpha=0.25)


def _label_calibration(axes: Axes, population: str) -> None:
    axes.plot([0, 1], [0, 1], color="#777777", linewidth=0.8)
    axes.fill_between([0, 1], [0, 1], color="#777777", alpha=0.08, linewidth=0)
    axes.set(
        title=f"Calibration on {population} queries",
        xlabel="Level of the interval (shaded: it covers too seldom)",
        ylabel="Share of true counts inside it",
        xlim=(0, 1),
        ylim=(-0.02, 1.02),
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.25)


def _with_legend(figure: Figure, source: Axes) -> Figure:
    handles, labels = source.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure


def _shape(result: Evaluation) -> str:
    return f"{result.depth} × {result.width:,}"
