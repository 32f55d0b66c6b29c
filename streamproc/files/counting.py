"""Counting files in process."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from estimators import Sketch
from estimators.sketch.tokens import Tokens
from streamproc.files.feeding import records_for
from streamproc.files.reader import Reader
from streamproc.records import RecordReader, Tokenizer
from streamproc.records.reader import Rejected
from streamproc.settings import SketchSettings
from streamproc.shards.shard import empty_sketch
from streamproc.sources.source import CHUNK_BYTES, FilePath


class _Record(NamedTuple):
    key: bytes
    value: bytes


def count_files(reader: Reader, paths: Iterable[FilePath], settings: SketchSettings) -> Sketch:
    """Return the sketch that a worker would hold, had the files been sent to it."""
    sketch = empty_sketch(settings, pane=False)
    for path in paths:
        for records in in_batches(records_for(settings, reader, path)):
            for rejected in count_records(records, settings, sketch):
                reader.refuse(path, None, rejected.message)
    return sketch


def count_records(records: list[bytes], settings: SketchSettings, sketch: Sketch) -> list[Rejected]:
    batch = RecordReader(settings).read([_Record(r, r) for r in records], 2**62 - sketch.total)
    batch.add_to(sketch)
    return batch.rejected


def count_exactly(
    reader: Reader, paths: Iterable[FilePath], tokenizer: str, ngrams: int = 1
) -> Counter[bytes]:
    """Return the true count of every token. Unlike a sketch, this grows with the vocabulary."""
    counts: Counter[bytes] = Counter()
    for _, tokens in tokenize_files(reader, paths, tokenizer, ngrams):
        counts.update(tokens)
    return counts


def tokenize_files(
    reader: Reader, paths: Iterable[FilePath], tokenizer: str, ngrams: int = 1
) -> Iterator[tuple[list[bytes], list[bytes]]]:
    """Yield batches of the readable records, each with its tokens."""
    cut = Tokenizer(tokenizer, ngrams).cut
    for path in paths:
        for records in in_batches(reader.records(path, tokenizer, ngrams)):
            tokens, _, problems = cut(Tokens.of(records))
            for problem in problems.values():
                reader.refuse(path, None, str(problem))
            yield [r for i, r in enumerate(records) if i not in problems], tokens.tolist()


def in_batches(records: Iterable[bytes]) -> Iterator[list[bytes]]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        size += len(record)
        if size >= CHUNK_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
