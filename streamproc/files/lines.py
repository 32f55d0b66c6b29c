"""Text in chunks to lines, whole or cut into records that Kafka takes.

A long line is cut between tokens into records of about 64 KiB, which hold the same tokens and
n-grams as the whole. Cutting could change the counts under `once_per_record`, a `pattern`, or stop
words with n-grams, so there a line stays whole and may have 900,000 bytes.
"""

import re
from collections.abc import Callable, Generator, Iterable, Iterator

from streamproc.errors import InputError

Refuse = Callable[[int, str], None]
"""Hears of each line that is left out: its number, and why."""

RECORD_BYTES = 65_536
"""The length of the longest token, so that a longer run is left out alone, not with its line."""

MAX_LINE = 10_000_000
"""The characters in a row of a table, or in a JSON value that cannot be split."""

MAX_DOCUMENT_BYTES = 900_000
"""A longer one might not fit in a record under Kafka's default limit."""

UNCUT = "uncut"
"""In place of a tokenizer's name, where cutting a line anywhere could change its counts."""

# Where a line may be cut without changing a token.
_BREAK = {
    "whitespace": rb"(?:[\t-\r ]|" + "\xa0|\u3000)".encode(),
    "words": rb"(?:[^0-9A-Za-z\x80-\xff]|" + "\xa0|\u3000|、|。|，)".encode(),
    "lines": rb"\n",
}
_BREAK["multilingual"] = _BREAK["words"]


def whole_lines(chunks: Iterable[str], name: str) -> Iterator[str]:
    """Yield each line with its "\\n". Other separators that Unicode knows stay inside it."""
    start: list[str] = []
    number = 1
    for chunk in chunks:
        *ended, rest = chunk.split("\n")
        if sum(map(len, start)) + len(ended[0] if ended else rest) > MAX_LINE:
            raise InputError(
                f"{name}, line {number} is longer than {MAX_LINE:,} characters, the limit for "
                "a row; check its line ends, or count it as text with --format text"
            )
        if ended:
            ended[0] = "".join([*start, ended[0]])
            start.clear()
            number += len(ended)
            yield from (line + "\n" for line in ended)
        start.append(rest)
    if last := "".join(start):
        yield last + "\n"


class Cutter:
    """Makes a record of each line, and of a long line several that hold the same tokens."""

    def __init__(self, tokenizer: str, ngrams: int, refuse: Refuse) -> None:
        self._tokenizer = tokenizer
        self._ngrams = ngrams
        self._refuse = refuse
        self._limit = MAX_DOCUMENT_BYTES if tokenizer == UNCUT else RECORD_BYTES
        self._overlap = b""
        self._dropping = False

    def lines(self, chunks: Iterable[str]) -> Iterator[bytes]:
        """Yield the records of a text, without ever holding a long line whole."""
        rest, line = b"", 1
        for chunk in chunks:
            *ended, rest = (rest + chunk.encode()).split(b"\n")
            if ended:
                yield from self.record(ended[0], line)
                if max(map(len, ended)) <= self._limit and "\0" not in chunk:
                    yield from filter(bytes.strip, ended[1:])
                else:
                    for number, text in enumerate(ended[1:], line + 1):
                        yield from self.record(text, number)
                line += len(ended)
            rest = rest[(yield from self._cut(rest, line)) :]
        yield from self.record(rest, line)

    def record(self, text: bytes, line: int) -> Iterator[bytes]:
        """Yield the records of a text that ends here."""
        rest = text[(yield from self._cut(text, line)) :]
        if self._dropping:
            rest = rest[self._end_of_run(rest) :]
        if rest.strip():
            yield from self._unless_framed(self._overlap + rest, line)
        self._overlap, self._dropping = b"", False

    def _cut(self, text: bytes, line: int) -> Generator[bytes, None, int]:
        """Yield pieces until the rest of the text fits a record, and return where it starts."""
        start = 0
        while len(text) - start > self._limit:
            piece = text[start : start + self._limit + 1]
            if self._dropping:
                start += self._end_of_run(piece)
            elif found := self._last_break(piece):
                piece = self._overlap + piece[:found]
                self._overlap = self._last_tokens(piece)
                start += found
                yield from self._unless_framed(piece, line)
            else:
                what = "it" if self._tokenizer == UNCUT else "a token"
                self._refuse(line, f"{what} is longer than {self._limit:,} bytes")
                self._overlap, self._dropping = b"", True
        return start

    def _unless_framed(self, record: bytes, line: int) -> Iterator[bytes]:
        """A worker takes a record that starts with NUL for a Schema Registry frame."""
        if not record.startswith(b"\0"):
            yield record
        elif self._tokenizer in ("whitespace", "words", "multilingual"):
            yield b" " + record
        else:
            self._refuse(line, "it starts with a NUL character")

    def _last_break(self, piece: bytes) -> int:
        pattern = _BREAK.get(self._tokenizer)
        found = pattern and re.match(b"(?s).*" + pattern, piece)
        return found.end() if found else 0

    def _end_of_run(self, piece: bytes) -> int:
        pattern = _BREAK.get(self._tokenizer)
        found = pattern and re.search(pattern, piece)
        self._dropping = not found
        return found.end() if found else len(piece)

    def _last_tokens(self, piece: bytes) -> bytes:
        """What the next piece must start with, so that each n-gram is in exactly one piece."""
        if self._ngrams == 1:
            return b""
        from streamproc.records import Tokenizer  # Slow to import, and rarely needed here.

        return b" ".join([*Tokenizer(self._tokenizer).tokens(piece)[1 - self._ngrams :], b""])
