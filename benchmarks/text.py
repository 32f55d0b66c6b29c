"""The text to measure on, in the forms that the sections need."""

import gzip
import re
from functools import cached_property
from pathlib import Path

from benchmarks.report import BenchmarkError

DOCUMENT_WORDS = 200
WORD = re.compile(r"\w+")

_LEAST_WORDS = 10_000


class Text:
    def __init__(self, data: bytes, name: str) -> None:
        self.data, self.name = data, name

    @classmethod
    def read(cls, path: Path) -> "Text":
        files = sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
        try:
            contents = [file.read_bytes() for file in files]
            data = b"\n".join(gzip.decompress(c) if c[:2] == b"\x1f\x8b" else c for c in contents)
            text = cls(data, ", ".join(file.name for file in files[:5]))
            words = len(text.words)
        except (OSError, UnicodeDecodeError) as error:
            raise BenchmarkError(f"cannot read {path} as UTF-8 text: {error}") from None
        if words < _LEAST_WORDS:
            raise BenchmarkError(f"{path} has {words:,} words; give at least {_LEAST_WORDS:,}")
        return text

    @cached_property
    def words(self) -> list[str]:
        return WORD.findall(self.data.decode().lower())

    @cached_property
    def tokens(self) -> list[bytes]:
        """As the default tokenizer cuts them."""
        return [token.encode() for token in self.data.decode().split()]

    def documents(self, vocabularies: int = 1) -> list[bytes]:
        """The text in documents, once for each vocabulary, which a digit on each word marks."""
        starts = range(0, len(self.tokens) - DOCUMENT_WORDS + 1, DOCUMENT_WORDS)
        marks = [b"%d" % i for i in range(vocabularies)] if vocabularies > 1 else [b""]
        return [
            (mark + b" ").join(self.tokens[start : start + DOCUMENT_WORDS]) + mark
            for start in starts
            for mark in marks
        ]

    def __str__(self) -> str:
        return f"Text: {self.name}; {len(self.data) / 1e6:.1f} MB, {len(self.words):,} words."
