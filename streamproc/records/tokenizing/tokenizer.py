"""Cuts texts into tokens, many texts at a time."""

import functools
from typing import NamedTuple

import numpy as np

from estimators import Sketch
from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.machine import PADDING
from estimators.sketch.core import warm_up as warm_up_sketch
from estimators.sketch.tokens import Tokens
from streamproc.errors import InputError, SettingsError
from streamproc.records.limits import MAX_TOKEN_BYTES
from streamproc.records.problems import UnreadableError, not_utf8, shown
from streamproc.records.tokenizing import characters
from streamproc.records.tokenizing.scanner import GROWTH, scan

_CACHED_WORD_BYTES = 128


class Cut(NamedTuple):
    tokens: Tokens
    found: Integers
    """For each text, how many of the tokens are its own."""
    problems: dict[int, UnreadableError]
    """By index, the texts that cannot be read. They have no tokens."""


class Tokenizer:
    """One of the tokenizers of docs/records.md.

    >>> Tokenizer("words", ngrams=2).tokens("Große STRASSE, große Stadt".encode())
    [b'grosse strasse', b'strasse grosse', b'grosse stadt']
    """

    def __init__(self, name: str, ngrams: int = 1) -> None:
        if name not in characters.NAMES:
            known = ", ".join(characters.NAMES)
            raise SettingsError(f"tokenizer must be one of {known}, not {name!r}")
        if ngrams < 1 or (ngrams > 1 and name not in ("words", "whitespace")):
            raise SettingsError(
                f"ngrams must be 1, or more with 'words' or 'whitespace', "
                f"not {ngrams} with {name!r}"
            )
        self.name, self.ngrams = name, ngrams
        self._tables = characters.tables(name)

    def tokens(self, data: bytes) -> list[bytes]:
        """The tokens of UTF-8 text. Raises InputError if it is not, or has too long a token."""
        return self._cut_one(data).tolist()

    def count(self, data: bytes, sketch: Sketch) -> None:
        """Add the `tokens` of `data` to `sketch`."""
        sketch.update(self._cut_one(data))

    def normalise(self, token: str) -> bytes:
        """The stored form of a query. Raises InputError unless it is exactly one token."""
        try:
            data = token.encode()
        except UnicodeEncodeError:
            raise InputError(f"{shown(token)} has a lone surrogate, so it is not text") from None
        found = self._few_tokens(data)
        if len(found) == self.ngrams and len(stored := b" ".join(found)) <= MAX_TOKEN_BYTES:
            return stored
        raise self._not_one_token(token, found)

    def cut(self, texts: Tokens) -> Cut:
        """Cut packed texts. No token or n-gram spans two of them."""
        text, edges, found = self._scan(texts)
        problems = {}
        if bad := (found < 0).nonzero()[0].tolist():
            problems = dict(zip(bad, map(not_utf8, texts.take(bad).tolist()), strict=True))
            found[bad] = 0
        n = self.ngrams
        tokens = Tokens(text, edges[:-n], edges[n:])
        if n > 1:  # those that would run into the next text go
            last = np.repeat(np.cumsum(found), found)[: len(tokens)]
            tokens = tokens.take(np.flatnonzero(np.arange(n, len(tokens) + n) <= last))
            found = np.maximum(found - (n - 1), 0)
        cut = Cut(tokens, found, problems)
        may_be_long = len(text) > MAX_TOKEN_BYTES and (
            (texts.stops - texts.starts).max() * GROWTH > MAX_TOKEN_BYTES
        )
        return _without_long_tokens(cut) if may_be_long else cut

    def _cut_one(self, data: bytes) -> Tokens:
        cut = self.cut(Tokens.of([data]))
        if cut.problems:
            raise cut.problems[0]
        return cut.tokens

    def _scan(self, texts: Tokens) -> tuple[Bytes, Integers, Integers]:
        # Sized for the worst case; the pages that the scanner never writes cost nothing.
        size = len(texts.data)  # with its padding, which the scanner needs in each array
        # One block, since malloc would hand several back to the system after every fetch.
        most = size // 2 + 2
        block = np.empty(2 * most + GROWTH * size // 8 + 1, np.int64)
        edges, hard, text = block[:most], block[most : 2 * most], block[2 * most :].view(np.uint8)
        found = np.empty(len(texts), np.int64)
        source = texts.data, texts.starts, texts.stops
        tokens, flagged = scan(*source, *self._tables, text, edges, found, hard)
        edges = edges[: tokens + 1]
        text = text[: edges[-1] + PADDING]
        if flagged:
            text, edges = _normalised(text, edges, hard[:flagged])
        return text, edges, found

    def _few_tokens(self, data: bytes) -> list[bytes]:
        """The single tokens of a short, valid text, without the cost of a batch."""
        if data.isalnum():
            return [data.lower() if self.name == "words" else data]
        text, edges, _ = self._scan(Tokens.of([data]))
        return Tokens(text, edges[:-1], edges[1:]).tolist()

    def _not_one_token(self, token: str, found: list[bytes]) -> InputError:
        if len(found) == self.ngrams:
            return _too_long(len(b" ".join(found)))
        if not found:
            return InputError(f"{shown(token)} holds no token for the tokenizer {self.name!r}")
        parts = shown([part.decode() for part in found[:8]])
        wanted = "single tokens" if self.ngrams == 1 else f"runs of {self.ngrams}"
        remedy = "each by itself" if self.ngrams == 1 else f"{self.ngrams} together"
        return InputError(
            f"the tokenizer {self.name!r} reads {shown(token)} as {parts}, "
            f"and this sketch counts {wanted}; ask for {remedy}"
        )


def _normalised(text: Bytes, edges: Integers, hard: Integers) -> tuple[Bytes, Integers]:
    """Put right the few words whose characters reorder or compose."""
    words = [
        _fold_cached(word) if len(word) <= _CACHED_WORD_BYTES else _fold(word)
        for word in Tokens(text, edges[hard], edges[hard + 1]).tolist()
    ]
    folded = Tokens.of(words)
    starts, stops = edges[:-1].copy(), edges[1:].copy()
    starts[hard], stops[hard] = folded.starts + len(text), folded.stops + len(text)
    return Tokens(np.concatenate([text, folded.data]), starts, stops).packed()


def _fold(word: bytes) -> bytes:
    if len(word) > 2 * GROWTH * MAX_TOKEN_BYTES:
        return word  # too long in any form
    return characters.fold(word.decode()).encode()


_fold_cached = functools.lru_cache(maxsize=32_768)(_fold)


def _without_long_tokens(cut: Cut) -> Cut:
    tokens, found, problems = cut
    spans = tokens.stops - tokens.starts
    long = np.flatnonzero(spans > MAX_TOKEN_BYTES + 1)
    if not len(long):
        return cut
    owners = np.searchsorted(np.cumsum(found), long, "right")
    for owner, span in zip(owners.tolist(), spans[long].tolist(), strict=True):
        problems[owner] = _too_long(span - 1)
    keep = np.ones(len(found), bool)
    keep[owners] = False
    return Cut(tokens.take(np.repeat(keep, found)), found * keep, problems)


def _too_long(length: int) -> UnreadableError:
    return UnreadableError(
        "TokenTooLong",
        f"a token of {length:,} bytes is over the limit of {MAX_TOKEN_BYTES:,}; "
        "shorten it, or choose a tokenizer that splits it",
    )


def warm_up() -> None:
    """Load or compile every loop that reading and counting use."""
    warm_up_sketch()
    Tokenizer("whitespace").tokens(b"a b")
