"""A batch of cut texts, and the steps that follow the scanner."""

import functools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.arrays import Bytes, Hashes, Integers
from estimators.compiled.checked import jit
from estimators.compiled.table import HashTable, Slots, probe
from estimators.ranges.core import values_of
from estimators.ranges.kind import ValueKind
from estimators.sketch.tokens import Tokens
from streamproc.records.documents import numbers
from streamproc.records.limits import MAX_TOKEN_BYTES
from streamproc.records.problems import UnreadableError
from streamproc.records.tokenizing import characters
from streamproc.records.tokenizing.scanner import GROWTH

_CACHED_WORD_BYTES = 128
_WITH_PORT = re.compile(r"\A(?:([0-9.]+)|\[([^]]+)\])(?::[0-9]{1,5})?\Z")


class Cut(NamedTuple):
    tokens: Tokens
    found: Integers
    """For each text, how many of the tokens are its own."""
    problems: dict[int, UnreadableError]
    """By index, the texts that cannot be read. They have no tokens."""


def running(counts: Any) -> Integers:
    """The sum before each, and that of all."""
    sums = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=sums[1:])
    return sums


def regrouped(found: Integers, before: Integers) -> Integers:
    """Each text's number of tokens, once its token i has become `before[i + 1] - before[i]`."""
    return np.where(found < 0, found, np.diff(before[running(np.maximum(found, 0))]))


def normalised(text: Bytes, edges: Integers, hard: Integers) -> tuple[Bytes, Integers]:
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


def as_values(cut: Cut, kind: ValueKind) -> Cut:
    """Each token as an address, a path or a number. A text with any other token is refused."""
    texts, found, problems = cut
    values, bad = values_of(kind, texts)
    if len(bad):
        texts, found = _respelled(texts, found, bad, kind)
        values, bad = values_of(kind, texts)
    if len(bad):
        owners, keep = np.repeat(np.arange(len(found)), found), np.ones(len(texts), bool)
        keep[bad] = False
        for owner, text in zip(owners[bad].tolist(), texts.take(bad).tolist(), strict=True):
            if text.strip():
                remedy = "count it with another tokenizer, or leave it out with `where`"
                problems[owner] = UnreadableError("WrongKind", f"{kind.refusal(text)}; {remedy}")
        keep &= ~np.isin(owners, list(problems))
        values, found = values.take(keep), regrouped(found, running(keep))
    return without_long_tokens(Cut(values, found, problems))


def _respelled(
    texts: Tokens, found: Integers, bad: Integers, kind: ValueKind
) -> tuple[Tokens, Integers]:
    """With the `bad` texts as they are meant, where logs and tables have their own spellings."""
    parts = [_meant(text, kind.name) for text in texts.take(bad).tolist()]
    sizes = np.ones(len(texts), np.int64)
    sizes[bad] = list(map(len, parts))
    chosen = np.repeat(np.arange(len(texts)), sizes)
    chosen[np.isin(chosen, bad)] = len(texts) + np.arange(sizes[bad].sum())
    both = Tokens.joined([texts, Tokens.of([part for own in parts for part in own])])
    return both.take(chosen), regrouped(found, running(sizes))


def _meant(data: bytes, kind: str) -> list[bytes]:
    """nginx logs "-" for no value, and several after a retry. A number may have grouped digits,
    and an address a port."""
    text = data.decode(errors="replace").strip()
    is_plain = kind == "number" and not numbers.AMBIGUOUS.fullmatch(text)
    if is_plain and (number := numbers.from_text(text)) is not None:
        return [str(number).encode()]
    parts = [text] if kind == "path" else numbers.tries(text)
    if kind == "address":
        parts = [_WITH_PORT.sub(r"\1\2", part) for part in parts]
    if parts == [text] != ["-"]:
        return [data]
    return [part.encode() for part in parts if part != "-"]


def without_long_tokens(cut: Cut) -> Cut:
    tokens, found, problems = cut
    spans = tokens.stops - tokens.starts
    long = np.flatnonzero(spans > MAX_TOKEN_BYTES + 1)
    if not len(long):
        return cut
    owners = np.searchsorted(np.cumsum(found), long, "right")
    for owner, span in zip(owners.tolist(), spans[long].tolist(), strict=True):
        problems[owner] = too_long(span - 1)
    keep = np.ones(len(found), bool)
    keep[owners] = False
    return Cut(tokens.take(np.repeat(keep, found)), found * keep, problems)


def too_long(length: int) -> UnreadableError:
    return UnreadableError(
        "TokenTooLong",
        f"a token of {length:,} bytes is over the limit of {MAX_TOKEN_BYTES:,}; "
        "shorten it, or choose a tokenizer that splits it",
    )


def too_much_work(data: bytes) -> UnreadableError:
    return UnreadableError(
        "PatternTooSlow",
        f"the pattern needs too many steps for this text of {len(data):,} bytes; "
        "send shorter records, or give the pattern fewer alternatives and lower repeat counts",
    )


class StopWords:
    """Tokens in their stored form. They are told by their 64-bit hash, as a sketch tells them."""

    def __init__(self, tokens: Iterable[bytes]) -> None:
        self.tokens = frozenset(tokens)
        keys = np.unique(Tokens.of(self.tokens).hashes(0))
        self._table = HashTable(len(keys))
        self._table.fill(keys, np.zeros(len(keys), np.int64))

    def spares(self, tokens: Tokens) -> Any:
        """A mask of those that are not on the list."""
        keep = np.empty(len(tokens), np.bool_)
        _absent(self._table.slots, self._table.keys, tokens.hashes(0), keep)
        return keep


@jit
def _absent(slots: Slots, keys: Hashes, hashes: Hashes, absent: Any) -> None:
    for i in range(len(hashes)):
        absent[i] = slots[probe(slots, keys, hashes[i])] == 0
