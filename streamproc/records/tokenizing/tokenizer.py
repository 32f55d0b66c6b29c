"""Cuts texts into tokens, many texts at a time."""

import re
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from estimators import Sketch
from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.machine import PADDING
from estimators.ranges import KINDS
from estimators.sketch.tokens import Tokens
from streamproc.errors import InputError, SettingsError
from streamproc.records.limits import MAX_TOKEN_BYTES
from streamproc.records.problems import not_utf8, shown
from streamproc.records.tokenizing import characters, pairs
from streamproc.records.tokenizing.cuts import (
    Cut,
    StopWords,
    as_values,
    normalised,
    regrouped,
    running,
    too_long,
    too_much_work,
    without_long_tokens,
)
from streamproc.records.tokenizing.pattern import TOO_MUCH_WORK, Pattern
from streamproc.records.tokenizing.scanner import GROWTH, are_tokens, scan

NAMES = ("words", "multilingual", "whitespace", "lines", "none", *KINDS)

_ARGUMENTS = ("name", "ngrams", "pattern", "stop_words")

# Where version 0.1.0 kept these modules. Its pickles name them.
sys.modules["streamproc.records.tokenizer"] = sys.modules[__name__]
sys.modules["streamproc.records.characters"] = characters

_VISIBLE_ASCII = re.compile(rb"[!-~]+").fullmatch


class Tokenizer:
    """One of the tokenizers of docs/records.md.

    With a `pattern`, its matches are the tokens, and the tokenizer says only whether they are
    folded. `stop_words` are left out before n-grams are made.

    >>> Tokenizer("words", ngrams=2).tokens("Große STRASSE, große Stadt".encode())
    [b'grosse strasse', b'strasse grosse', b'grosse stadt']
    >>> Tokenizer("words", pattern=r"#\\w+", stop_words=["#AD"]).tokens(b"Go #Kafka, #ad")
    [b'#kafka']
    """

    def __init__(
        self,
        name: str,
        ngrams: int = 1,
        *,
        pattern: str | None = None,
        stop_words: Iterable[str] = (),
    ) -> None:
        if name not in NAMES:
            raise SettingsError(f"tokenizer must be one of {', '.join(NAMES)}, not {name!r}")
        self._kind = KINDS.get(name)
        is_whole = self._kind or (name in ("lines", "none") and pattern is None)
        if ngrams < 1 or (ngrams > 1 and is_whole):
            raise SettingsError(
                f"ngrams must be 1, or more with 'words', 'multilingual', 'whitespace' or a "
                f"pattern, not {ngrams} with {name!r}"
            )
        self.name, self.ngrams, self.pattern = name, ngrams, pattern
        self._folds = name in ("words", "multilingual")
        self._pattern = None if pattern is None else Pattern(pattern)
        self._pairs = pairs.kinds() if name == "multilingual" and not self._pattern else None
        if self._pattern or self._kind:
            self._tables = characters.tables("folded" if self._folds else "none")
        else:
            self._tables = characters.tables("words" if self._folds else name)
        listed = self._single_tokens(_stop_words(stop_words)) if stop_words else []
        self._stop_words = StopWords(listed) if listed else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _ARGUMENTS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Tokenizer.__init__(self, **{name: state[name] for name in _ARGUMENTS if name in state})

    @property
    def stop_words(self) -> tuple[str, ...]:
        """As the tokenizer has read them."""
        tokens = self._stop_words.tokens if self._stop_words else ()
        return tuple(sorted(token.decode() for token in tokens))

    def tokens(self, data: bytes) -> list[bytes]:
        """The tokens of UTF-8 text. Raises InputError if it is not, or has too long a token."""
        return self._cut_one(data).tolist()

    def count(self, data: bytes, sketch: Sketch) -> None:
        """Add the `tokens` of `data` to `sketch`."""
        sketch.update(self._cut_one(data))

    def normalise(self, token: str) -> bytes:
        """The stored form of a query. Raises InputError unless it is exactly one token.

        A pattern is not applied, since it may look at what surrounds a token.
        """
        try:
            data = token.encode()
        except UnicodeEncodeError:
            raise InputError(f"{shown(token)} has a lone surrogate, so it is not text") from None
        if self._kind:
            try:
                found = [self._kind.normalise(data)]
            except ValueError as error:
                raise InputError(str(error)) from None
        elif data.isalnum() or (not self._folds and _VISIBLE_ASCII(data)):  # a batch costs more
            found = [data.lower() if self._folds else data]
        else:
            found = self._single_tokens(Tokens.of([data]))
        if self._stop_words:
            kept = [part for part in found if part not in self._stop_words.tokens]
            if found and not kept:
                raise InputError(
                    f"{shown(token)} is among this sketch's stop_words, so it is not counted"
                )
            found = kept if self.ngrams > 1 else found
        if len(found) != (1 if self._pattern else self.ngrams):
            raise self._not_one_token(token, found)
        if len(stored := b" ".join(found)) > MAX_TOKEN_BYTES:
            raise too_long(len(stored))
        return stored

    def warning(self, token: str) -> str | None:
        """Why the count of a query that `normalise` takes may mislead."""
        if self._kind:
            return None
        if self._pattern:
            if self.ngrams > 1 or not self._pattern.rules_out(token, folded=self._folds):
                return None
            return (
                f"the pattern {shown(self.pattern)} does not match {shown(token)}, so it is "
                "never counted; ask for a whole match"
            )
        unspaced = pairs.unspaced(token) if self._folds else 0
        if unspaced and self.name == "words":
            return (
                f"{shown(token)} is in a script without spaces, and the tokenizer 'words' counts "
                "it only where it stands alone between spaces or punctuation; to count it inside "
                "sentences, make a sketch with tokenizer = 'multilingual'"
            )
        if unspaced == 1:
            return (
                f"{shown(token)} has a single character of a script without spaces, which the "
                "tokenizer 'multilingual' counts only where it stands alone; ask for a pair"
            )
        return None

    def cut(self, texts: Tokens) -> Cut:
        """Cut packed texts. No token or n-gram spans two of them."""
        if self._kind is None:
            return self._cut(texts)
        is_whole = not (self._pattern or self._stop_words)
        whole = Cut(texts, np.ones_like(texts.starts), {}) if is_whole else self._cut(texts)
        return as_values(whole, self._kind)

    def _cut(self, texts: Tokens) -> Cut:
        if self._takes_whole(texts):  # as with ids and paths, which then need no copy
            return Cut(
                Tokens(texts.data, texts.starts, texts.stops), np.ones_like(texts.starts), {}
            )
        matches, found = self._pattern.find(texts) if self._pattern else (texts, None)
        text, edges, each = self._scan(matches)
        found = each if found is None else regrouped(found, running(each))
        problems = {}
        if bad := (found < 0).nonzero()[0].tolist():
            causes = zip(bad, texts.take(bad).tolist(), strict=True)
            problems = {
                i: too_much_work(data) if found[i] == TOO_MUCH_WORK else not_utf8(data)
                for i, data in causes
            }
            found[bad] = 0
        n, tokens = self.ngrams, Tokens(text, edges[:-1], edges[1:])
        if self._stop_words:
            keep = self._stop_words.spares(tokens)
            tokens, found = tokens.take(np.flatnonzero(keep)), regrouped(found, running(keep))
            if n > 1:
                text, edges = tokens.packed()
        if n > 1:  # those that would run into the next text go
            tokens = Tokens(text, edges[:-n], edges[n:])
            last = np.repeat(np.cumsum(found), found)[: len(tokens)]
            tokens = tokens.take(np.flatnonzero(np.arange(n, len(tokens) + n) <= last))
            found = np.maximum(found - (n - 1), 0)
        cut = Cut(tokens, found, problems)
        may_be_long = len(text) > MAX_TOKEN_BYTES and (
            (texts.stops - texts.starts).max() * 3 * GROWTH > MAX_TOKEN_BYTES
        )
        return without_long_tokens(cut) if may_be_long else cut

    def _takes_whole(self, texts: Tokens) -> bool:
        if self._folds or self._pattern or self._stop_words or self.ngrams > 1:
            return False
        source, tables = (texts.data, texts.starts, texts.stops), self._tables
        return are_tokens(*source, tables.ascii, tables.rule_of, MAX_TOKEN_BYTES)

    def _cut_one(self, data: bytes) -> Tokens:
        cut = self.cut(Tokens.of([data]))
        if cut.problems:
            raise cut.problems[0]
        return cut.tokens

    def _scan(self, texts: Tokens) -> tuple[Bytes, Integers, Integers]:
        # Sized for the worst case; the pages that the scanner never writes cost nothing.
        size = int(texts.stops.sum() - texts.starts.sum()) + PADDING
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
            text, edges = normalised(text, edges, hard[:flagged])
        if self._pairs is not None:
            text, edges, before = pairs.paired(text, edges, self._pairs)
            found = regrouped(found, before)
        return text, edges, found

    def _single_tokens(self, texts: Tokens) -> list[bytes]:
        text, edges, _ = self._scan(texts)
        return Tokens(text, edges[:-1], edges[1:]).tolist()

    def _not_one_token(self, token: str, found: list[bytes]) -> InputError:
        if not found:
            return InputError(f"{shown(token)} holds no token for the tokenizer {self.name!r}")
        parts = shown([part.decode() for part in found[:8]])
        wanted = "single tokens" if self.ngrams == 1 else f"runs of {self.ngrams}"
        remedy = "each by itself" if self.ngrams == 1 else f"{self.ngrams} together"
        return InputError(
            f"the tokenizer {self.name!r} reads {shown(token)} as {parts}, "
            f"and this sketch counts {wanted}; ask for {remedy}"
        )


def _stop_words(words: Iterable[str]) -> Tokens:
    try:
        return Tokens.of(words)
    except (TypeError, ValueError) as error:
        raise SettingsError(f"stop_words must be a list of words: {error}") from None
