"""Ranges beside DataSketches' KLL, and distinct tokens beside its HLL."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from ipaddress import IPv4Address
from typing import Any, NamedTuple

import numpy as np

from benchmarks.accuracy_streams import Sequence
from benchmarks.report import figure, table
from estimators import RangeSketch, Sketch, Summary
from estimators.compiled.arrays import Integers
from estimators.models.arguments import Floats
from estimators.sketch.tokens import Tokens

RECORDS, QUERIES, SEEDS, PANES = 1_000_000, 300, 3, 4
MEMORY = 2**15


class Ranges(NamedTuple):
    """Some queries, with both ends included."""

    name: str
    lows: Any
    highs: Any


def addresses(rng: np.random.Generator) -> Integers:
    """Made up: hosts cluster in /24s, those in /16s, and those in /8s. Their weights are Zipf's."""
    pool = rng.integers(1, 224, 60)
    for size in (1500, 20_000, 200_000):
        odds = rng.pareto(1.2, len(pool)) + 1
        pool = rng.choice(pool, size, p=odds / odds.sum()) << 8 | rng.integers(256, size=size)
    pool = rng.permutation(np.unique(pool))
    weights = 1 / np.arange(1, len(pool) + 1)
    return rng.choice(pool, RECORDS, p=weights / weights.sum())


def latencies(rng: np.random.Generator, decimals: int) -> Floats:
    """Made up, in milliseconds: hits and misses of a cache, and timeouts at 30 seconds."""
    is_hit = rng.random(RECORDS) < 0.6
    drawn = np.where(is_hit, rng.lognormal(3, 0.6, RECORDS), rng.lognormal(6, 1.6, RECORDS))
    return np.minimum(drawn, 30_000).round(decimals)


def _address_ranges(values: Integers, rng: np.random.Generator) -> Iterator[Ranges]:
    for name, lengths in (("/16, /24", (16, 24)), ("/12, /20, /22", (12, 20, 22))):
        hosts = (1 << 32 - rng.choice(lengths, QUERIES)) - 1
        members = rng.choice(np.unique(values), QUERIES)
        yield Ranges(name, members & ~hosts, members | hosts)
    yield Ranges("Any range", *np.sort(rng.choice(np.unique(values), (2, QUERIES)), axis=0))


def _latency_ranges(values: Floats, rng: np.random.Generator) -> Iterator[Ranges]:
    yield Ranges("Any range", *np.sort(rng.choice(values, (2, QUERIES)), axis=0))
    starts = np.quantile(values, 1 - 0.1 ** rng.uniform(1, 3, QUERIES), method="lower")
    yield Ranges("Tails", starts, np.full(QUERIES, 30_000.0))


def _kll(values: Any) -> Any:
    """The largest that MEMORY bytes hold, with 32-bit items that keep the values' order."""
    from datasketches import kll_ints_sketch

    for k in range(MEMORY // 4, 8, -MEMORY // 256):
        sketch = kll_ints_sketch(k)
        sketch.update(values)
        if len(sketch.serialize()) <= MEMORY:
            return sketch
    raise AssertionError("no KLL sketch fits")


def _scores(
    kind: str, values: Any, asked: list[Ranges], spell: Callable[[Any], str], seed: int
) -> Iterator[list[float]]:
    distinct, order = np.unique(values, return_inverse=True)
    sketch = RangeSketch(kind, MEMORY, seed)
    sketch.update(Tokens.of(list(map(spell, distinct.tolist()))).take(order))
    below, peer = np.append(0, np.cumsum(np.bincount(order))), _kll(order.astype(np.int32))
    for _, lows, highs in asked:
        ends = np.searchsorted(distinct, lows), np.searchsorted(distinct, highs, "right")
        true = below[ends[1]] - below[ends[0]]
        ranks = [np.array([peer.get_rank(rank, False) for rank in end.tolist()]) for end in ends]
        queries = zip(map(spell, lows.tolist()), map(spell, highs.tolist()), strict=True)
        found = sketch.estimate(list(map("..".join, queries)))
        yield _scored(found, (ranks[1] - ranks[0]) * len(values), true)


def _of_paths(seed: int) -> list[float]:
    """Made-up paths of four segments. The peer is a count-min sketch of every prefix."""
    rng, pool = np.random.default_rng(seed), [""]
    for size in (20, 500, 20_000, 100_000):
        odds = rng.pareto(1.2, len(pool)) + 1
        parents = rng.choice(len(pool), size, p=odds / odds.sum())
        pool = [f"{pool[parent]}/{n:x}" for n, parent in enumerate(parents.tolist())]
    weights = 1 / np.arange(1, len(pool) + 1)
    order = rng.choice(len(pool), RECORDS, p=weights / weights.sum())
    sketch, peer = RangeSketch("path", MEMORY, seed), Sketch(MEMORY // 32, seed=seed, audit=0)
    sketch.update(Tokens.of(pool).take(order))
    counts: Counter[str] = Counter()
    for path, count in zip(pool, np.bincount(order, minlength=len(pool)).tolist(), strict=True):
        counts.update({path.rsplit("/", cut)[0]: count for cut in range(4)})
    peer.update(list(counts), list(counts.values()))
    members = rng.choice(np.unique(order), QUERIES)
    asked = [pool[member].rsplit("/", rng.integers(1, 4))[0] for member in members]
    true, found = np.array([counts[p] for p in asked]), sketch.estimate([f"{p}/*" for p in asked])
    return _scored(found, peer.count_min(asked), true)


def _scored(found: Summary, theirs: Any, true: Integers) -> list[float]:
    """Both errors, and the width and the coverage of our intervals."""
    is_covered = (found.lower <= true) & (true <= found.upper)
    columns = abs(found.estimate - true), abs(theirs - true), found.upper - found.lower, is_covered
    return [float(column.mean()) for column in columns]


def _cells(ours: float, theirs: float, width: float, coverage: float) -> list[str]:
    return [figure(ours), figure(theirs), f"{ours / theirs:.2f}", figure(width), f"{coverage:.0%}"]


def ranges(seeds: int = SEEDS) -> str:
    streams: dict[str, tuple[str, Any, Any, Callable[[Any], str]]] = {
        "Addresses": ("address", addresses, _address_ranges, lambda n: str(IPv4Address(n))),
        "Whole milliseconds": ("number", lambda rng: latencies(rng, 0), _latency_ranges, repr),
        "Six decimals": ("number", lambda rng: latencies(rng, 6), _latency_ranges, repr),
    }
    rows = []
    for label, (kind, draw, ask, spell) in streams.items():
        scores = []
        for seed in range(seeds):
            values = draw(rng := np.random.default_rng(seed))
            asked = list(ask(values, rng))
            scores.append(list(_scores(kind, values, asked, spell, seed)))
        for n, means in enumerate(np.mean(scores, axis=0)):
            rows.append(["" if n else label, asked[n].name, *_cells(*means)])
    rows.append(["Paths", "Prefixes", *_cells(*np.mean([_of_paths(s) for s in range(seeds)], 0))])
    return table(["Stream", "Queries", "Error", "Peer's", "Ratio", "Width", "Coverage"], rows)


def diversity(streams: list[Sequence], seeds: int = 10) -> str:
    """Each stream is counted in four panes, which are merged as a worker merges them."""
    rows = []
    for size in (32, 256):
        trials = [_diversity(s, size * 1024, seed) for s in streams for seed in range(seeds)]
        errors, covered, peers = map(np.array, zip(*trials, strict=True))
        distinct, novelty, entropy = np.sqrt((errors**2).mean(axis=0))
        shown = f"{distinct:.1%}", f"{novelty:.1%}", f"{entropy:.3f} bit"
        cells = [f"{e} ({c:.0%})" for e, c in zip(shown, covered.mean(axis=0), strict=True)]
        rows.append([f"{size} KiB", *cells, f"{math.sqrt((peers**2).mean()):.1%}"])
    return table(["`memory`", "Distinct", "Novelty", "Entropy", "HLL of 8 KiB"], rows)


def _diversity(stream: Sequence, memory: int, seed: int) -> tuple[Floats, list[bool], float]:
    from datasketches import hll_sketch

    counts, sketch, peer = stream.stream.counts, Sketch(memory=memory, seed=seed), hll_sketch(14)
    for part in np.array_split(stream.order, PANES):
        sketch.merge(stream.counted(Sketch(memory=memory, seed=seed), part))
    for token in range(seed << 32, (seed << 32) + len(counts)):
        peer.update(token)
    shares, found = counts / counts.sum(), sketch.diversity()
    true = np.array([len(counts), shares[counts == 1].sum(), -shares @ np.log2(shares)])
    errors = (np.array([f.estimate for f in found]) - true) / [true[0], true[1], 1]
    covered = [f.lower - 1e-9 <= t <= f.upper + 1e-9 for f, t in zip(found, true, strict=True)]
    return errors, covered, peer.get_estimate() / len(counts) - 1
