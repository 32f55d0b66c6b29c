"""The demo's text, read once and counted exactly."""

import math
import os
import pickle
import sysconfig
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from streamproc.errors import InputError
from streamproc.files.counting import tokenize_files
from streamproc.files.reader import Reader
from streamproc.unpacking.source import FilePath

_NOT_THE_LIBRARY = {"test", "tests", "idle_test", "site-packages", "dist-packages", "__pycache__"}
_TOKENS_A_COUNTER = 32
_LEAST_WIDTH = 32
_EMPTY_MODULE_BYTES = 16


def standard_library() -> list[Path]:
    """The source of this Python's standard library: over a million words on every machine."""
    files = []
    for folder, inner, names in os.walk(sysconfig.get_path("stdlib")):
        inner[:] = set(inner) - _NOT_THE_LIBRARY
        files += [Path(folder, name) for name in names if name.endswith(".py")]
    if not (files := sorted(filter(_holds_text, files))):
        raise InputError("this Python has no source of its standard library; name a text file")
    return files


def _holds_text(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > _EMPTY_MODULE_BYTES


class Text:
    """Keeps the records in `spool`, since a pipe cannot be read twice."""

    def __init__(self, spool: IO[bytes]) -> None:
        self.counts: Counter[bytes] = Counter()
        self.records = 0
        self._spool = spool
        self._batches = 0

    def read(self, reader: Reader, paths: Iterable[FilePath], tokenizer: str) -> None:
        for records, tokens in tokenize_files(reader, paths, tokenizer):
            pickle.dump(records, self._spool)
            self.counts.update(tokens)
            self.records += len(records)
            self._batches += 1
        if not self.counts:
            raise InputError(f"the text holds no token for the tokenizer {tokenizer!r}")

    def batches(self) -> Iterator[list[bytes]]:
        self._spool.seek(0)
        return (pickle.load(self._spool) for _ in range(self._batches))

    def crowded_width(self) -> int:
        """A power of two so small that collisions matter, as they do on a really large stream."""
        return int(2 ** round(math.log2(max(len(self.counts) / _TOKENS_A_COUNTER, _LEAST_WIDTH))))
