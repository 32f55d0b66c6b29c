"""The real streams, in the order in which they are counted."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.text import Text
from estimators import Sketch
from estimators.compiled.arrays import Integers
from estimators.sketch.tokens import Tokens
from streamproc.evaluate.counts import read_counts
from streamproc.evaluate.streams import Stream
from streamproc.files.reader import Reader


class Sequence(NamedTuple):
    """A stream and its order: `order` holds indices of the stream's tokens."""

    stream: Stream
    order: Integers

    @classmethod
    def of(cls, name: str, tokens: list[str]) -> "Sequence":
        distinct, order, counts = np.unique(tokens, return_inverse=True, return_counts=True)
        return cls(Stream(name, counts, [token.encode() for token in distinct.tolist()]), order)

    def counted(self, sketch: Sketch, order: Integers | None = None) -> Sketch:
        names: Tokens = self.stream.names
        names.hashes(sketch.seed)  # once for each distinct token
        sketch.update(names.take(self.order if order is None else order))
        return sketch


def books(folder: Path) -> dict[str, list[str]]:
    """The words of each NAME.txt or NAME.txt.gz, the longest book first."""
    paths = sorted([*folder.rglob("*.txt"), *folder.rglob("*.txt.gz")])
    found = {path.name.partition(".")[0]: Text.read(path).words for path in paths}
    return dict(sorted(found.items(), key=lambda book: -len(book[1])))


def spectra(folder: Path) -> list[Stream]:
    """Each spectra/NAME.tsv, which is a file of counts as `evaluate` reads them."""
    return [read_counts(Reader(), [p], p.stem) for p in sorted(folder.glob("spectra/*.tsv"))]


def sequences(folder: Path) -> Iterator[Sequence]:
    """Books come in their own order. Counts have none, so they are shuffled."""
    texts = books(folder)
    for name, words in texts.items():
        yield Sequence.of(name, words)
        yield Sequence.of(f"{name}_pairs", list(map(" ".join, pairwise(words))))
    if len(texts) == 2:
        yield Sequence.of("both_books", [word for words in texts.values() for word in words])
    for stream in spectra(folder):
        order = np.repeat(np.arange(len(stream.counts)), stream.counts)
        yield Sequence(stream, np.random.default_rng(1).permutation(order))
