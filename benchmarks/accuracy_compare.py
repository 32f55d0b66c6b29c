"""Sums, products, rises and a drifting vocabulary against exact values, on books."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.accuracy_streams import Sequence
from benchmarks.report import figure, table
from estimators import Sketch
from estimators.compare import Comparison, posterior_of_sum
from estimators.compiled.arrays import Integers
from estimators.sketch.summaries.top import SHARD_CAPACITY
from estimators.sketch.tokens import Tokens

KINDS: dict[str, dict[str, Any]] = {"`memory`": {"memory": "32KiB"}, "4 × 1024": {"width": 1024}}
SEEDS, LISTS, PLANTED, PANES = 40, 100, 20, 4


def sums(book: Sequence) -> str:
    exact, tokens, rows = book.stream.counts, book.stream.tokens or [], []
    for label, kind in KINDS.items():
        fits = [book.counted(Sketch(seed=seed, audit=0, **kind)).fit() for seed in range(5)]
        for among, pool in ("traffic", book.order), ("rare words", np.flatnonzero(exact <= 3)):
            rng, outcomes = np.random.default_rng(100), []
            for fitted in fits * 20:
                asked = np.unique(rng.choice(pool, 100))
                true = int(exact[asked].sum())
                posterior = posterior_of_sum(fitted, [tokens[i] for i in asked])
                lower, upper = posterior.interval()
                outcomes.append(
                    [abs(posterior.median - true), upper - lower, lower <= true <= upper]
                )
            error, width, coverage = np.mean(outcomes, axis=0)
            rows.append([label, among, figure(error), figure(width), f"{coverage:.0%}"])
    return table(["Sketch", "Drawn from", "Error", "Width", "Coverage"], rows)


def products(books: dict[str, list[str]]) -> str:
    (name, words), *others = books.items()
    pairs = {f"The halves of {name}": (words[: len(words) // 2], words[len(words) // 2 :])}
    pairs |= {f"{name} and {other}": (words, text) for other, text in others}
    rows = [row for label, (a, b) in pairs.items() for row in _products(label, a, b)]
    header = ["Streams", "Sketch", "Error", "Count-min's", "Coverage", "Cosine's error", "Coverage"]
    return table(header, rows)


def _products(name: str, a: list[str], b: list[str]) -> Iterator[list[str]]:
    both = Sequence.of(name, a + b)
    orders = both.order[: len(a)], both.order[len(a) :]
    x, y = (np.bincount(order, minlength=len(both.stream.counts)) for order in orders)
    true, cosine = int(x @ y), x @ y / math.sqrt(float(x @ x) * float(y @ y))
    for label, kind in KINDS.items():
        outcomes = []
        for seed in range(SEEDS):
            first, second, *plain = (
                both.counted(Sketch(seed=seed, audit=0, **shape), order)
                for shape in (kind, {"width": 1024})
                for order in orders
            )
            count_min = (plain[0].counters * plain[1].counters).sum(axis=1).min()
            product, angle = first.inner(second), first.similarity(second)
            outcomes.append([
                abs(product.estimate / true - 1), count_min / true - 1,
                product.lower <= true <= product.upper,
                abs(angle.estimate - cosine), angle.lower <= cosine <= angle.upper,
            ])  # fmt: skip
        error, theirs, covered, off, inside = np.mean(outcomes, axis=0)
        errors = [
            f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}" for share in (error, theirs)
        ]
        yield [name, label, *errors, f"{covered:.0%}", f"{off:.6f}", f"{inside:.0%}"]
        name = ""


def rises(book: Sequence) -> str:
    """Records are runs of words from random places. Panes are summed as a worker sums them."""
    rows = []
    for span, baseline, record, repeats in (
        (20_000, 400_000, 1, True),
        (50_000, 200_000, 10, True),
        (50_000, 200_000, 200, True),
        (50_000, 200_000, 200, False),
    ):
        rng, found, false = np.random.default_rng([span, record]), [], []
        for trial in range(LISTS):
            before, now = (_traffic(book, size, record, rng) for size in (baseline, span))
            window = partial(_window, book, seed=trial, record=record, repeats=repeats)
            base = window(before)
            fits = None, base.fit()
            false.append(bool(Comparison(window(now), base, fits=fits).risers(20)))
            if trial % 5 == 0:
                now, planted = _planted(book, now, rng)
                listed = Comparison(window(now), base, fits=fits).risers(20)
                found.append(len(planted.intersection(listed)))
        sizes = f"{span:,} against {baseline:,}", f"{record}{', no repeats' * (not repeats)}"
        rows.append([*sizes, f"{np.mean(found):.1f}", f"{np.mean(false):.0%}"])
    return table(["Tokens", "Words in a record", "Found", "False lists"], rows)


def drift(book: Sequence, eras: int = 10) -> str:
    """The book is counted many times, each under new names, and the last is asked about."""
    exact, rows = book.stream.counts, []
    names = [Tokens.of([b"%d:%d" % (era, n) for n in range(len(exact))]) for era in range(eras)]
    for top in (0, SHARD_CAPACITY):
        outcomes = []
        for seed in range(3):
            sketch = Sketch(memory="32KiB", seed=seed, top=top)
            for era in names:
                sketch.update(era.take(book.order))
            found = sketch.estimate(names[-1])
            is_covered = (found.lower <= exact) & (exact <= found.upper)
            outcomes.append(np.average([abs(found.estimate - exact), is_covered], 1, exact))
        error, coverage = np.mean(outcomes, axis=0)
        rows.append([f"{top:,}", figure(error), f"{coverage:.1%}"])
    return table(["`top`", "Error", "Coverage"], rows)


def _traffic(book: Sequence, size: int, record: int, rng: np.random.Generator) -> Integers:
    starts = rng.integers(len(book.order) - record, size=size // record)
    return book.order[(starts[:, None] + np.arange(record)).ravel()]


def _planted(
    book: Sequence, traffic: Integers, rng: np.random.Generator
) -> tuple[Integers, set[bytes]]:
    """Words that were due about 10 times come 5 times as often, and at least 50 times."""
    due = book.stream.counts * len(traffic) / len(book.order)
    chosen = rng.choice(np.argsort(abs(due - 10.5))[: 3 * PLANTED], PLANTED, replace=False)
    seen = np.bincount(traffic, minlength=len(due))[chosen]
    added = np.repeat(chosen, np.maximum(rng.poisson(4 * due[chosen]), 50 - seen))
    # They take the places of other words, so that the records stay as they were drawn.
    traffic = traffic.copy()
    traffic[rng.choice(len(traffic), len(added), replace=False)] = added
    return traffic, set(book.stream.names.take(chosen).tolist())


def _window(book: Sequence, traffic: Integers, seed: int, record: int, repeats: bool) -> Sketch:
    empty = partial(Sketch, 8192, seed=seed, audit=0, top=SHARD_CAPACITY, repeats=repeats)
    window, names = empty(), book.stream.names
    names.hashes(seed)  # once for each distinct token
    for records in np.array_split(traffic.reshape(-1, record), PANES):
        pane = empty()
        pane.update(names.take(records.ravel()), lengths=np.full(len(records), record))
        window.merge(pane)
    return window
