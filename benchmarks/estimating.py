"""Summaries and refits, in one process."""

import random
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial

import numpy as np

from benchmarks.report import figure, table, times
from benchmarks.text import Text
from benchmarks.timing import cpu_seconds
from estimators import Sketch, fit
from streamproc.queries import Answerer, top_tokens
from streamproc.settings import Settings, SketchSettings
from streamproc.shards.shard import empty_sketch
from streamproc.storage.keys import ViewKey
from streamproc.views.refitter import TOP_IN_SQL, fit_priors
from streamproc.views.view import View

_QUERIES = 20_000
_SCALES = (1, 10**3, 10**6, 10**8)


def tables(text: Text) -> Iterator[str]:
    sketch = Sketch(1024, 4)
    sketch.update(text.words)
    rows = *_nggp(sketch, text), *_paper(sketch), *_queries(text), *_refits(text)
    yield table(["Work", "Measured"], rows)


def _summaries(sketch: Sketch, name: str, rows: np.ndarray, scale: int) -> Callable[[], object]:
    # A new model each time, so that none answers from what it kept of an earlier round.
    counters = sketch.counters * scale
    params = fit(counters, name).params
    return lambda: fit(counters, name, **params).summarize(rows * scale)


def _nggp(sketch: Sketch, text: Text) -> Iterator[list[str]]:
    """On distinct tokens, since a repeated one could be answered once."""
    vocabulary = sorted(set(text.words))
    rows = sketch.lookup(random.Random(0).sample(vocabulary, min(_QUERIES, len(vocabulary))))
    seconds = cpu_seconds({s: _summaries(sketch, "nggp", rows, s) for s in (1, 10**6)}, rounds=5)
    yield ["`nggp` summaries, 4 × 1024", figure(len(rows) / seconds[1], "/s")]
    yield ["Their time with counts 10⁶ times larger", times(seconds[10**6] / seconds[1])]


def _paper(sketch: Sketch) -> Iterator[list[str]]:
    """Rows of like counters, from the sketch's smallest to its largest."""
    ordered = np.sort(sketch.counters, axis=1).T
    samples = ordered[:20], ordered[500:520], ordered[-20:]
    for name in ("nigp", "dp"):
        calls = {
            (scale, i): _summaries(sketch, name, rows, scale)
            for scale in _SCALES
            for i, rows in enumerate(samples)
        }
        worst = max(cpu_seconds(calls, rounds=3).values()) / 20
        largest = f"{ordered.max() * _SCALES[-1]:.0e}".replace("e+", " × 10^")
        yield [f"A `{name}` summary, the slowest up to {largest}", figure(worst * 1e3, " ms")]


def _queries(text: Text) -> Iterator[list[str]]:
    """What `plugin.query` calls, for one token at a time, and never the same one twice."""
    tokens = random.Random(0).sample(sorted(set(text.words)), _QUERIES // 4)
    for name, own in (
        ("4 × 65536", {}),
        ("2 MiB", {"memory": "2MiB"}),
        ("32 KiB", {"memory": 2**15}),
    ):
        settings = Settings(sketches={"tokens": own})
        sketch = empty_sketch(settings.sketches["tokens"], pane=False)
        sketch.update(text.words)
        ask = Answerer(settings, {ViewKey("tokens"): View(sketch, as_of=datetime.now(UTC))}).look_up
        seconds = cpu_seconds({name: lambda ask=ask: [ask([t], {}) for t in tokens]}, rounds=3)
        yield [f"`plugin.query` of one token, {name}", figure(len(tokens) / seconds[name], "/s")]


def _refits(text: Text) -> Iterator[list[str]]:
    large, small = (empty_sketch(SketchSettings(), pane=False) for _ in range(2))
    shares = np.arange(1, 3_000_000) ** -1.5  # a Zipf law, whose tail reaches counts of 0 and 1
    counts = np.random.default_rng(0).poisson(1e10 * shares / shares.sum())
    large.update(map(str, range(len(counts))), counts)
    small.update(text.words)
    seconds = cpu_seconds({s: partial(_refit, s) for s in (large, small)}, rounds=3)
    yield ["A refit, 4 × 65536, 10¹⁰ tokens", figure(seconds[large], " s")]
    yield ["A refit, 4 × 65536, the text", figure(seconds[small], " s")]
    share = 100 * max(seconds.values()) / Settings().refit_interval
    yield ["The slower at the default interval, of a core", figure(share, "%")]


def _refit(sketch: Sketch) -> None:
    """All that the leader does: three priors, the audit and the top tokens."""
    fitted = fit_priors(sketch, datetime.now(UTC), audit=True)
    top_tokens(View(sketch, fitted.params), TOP_IN_SQL)
