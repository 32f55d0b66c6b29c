"""Counting files in process."""

from collections import Counter
from collections.abc import Iterable

from streamproc.files.reader import Reader
from streamproc.files.source import FilePath
from streamproc.records import Tokenizer


def count_exactly(
    reader: Reader, paths: Iterable[FilePath], tokenizer: str, ngrams: int = 1
) -> Counter[bytes]:
    """Return the true count of every token. Unlike a sketch, this grows with the vocabulary."""
    tokens = Tokenizer(tokenizer, ngrams).tokens
    counts: Counter[bytes] = Counter()
    for path in paths:
        for record in reader.records(path, tokenizer, ngrams):
            counts.update(tokens(record))
    return counts
