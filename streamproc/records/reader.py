"""Turns a fetch of records into one batch of tokens."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from estimators.compiled.arrays import Integers
from estimators.sketch.tokens import Tokens
from streamproc.records.batch import Batch, Rejected, Rows
from streamproc.records.columns import Records
from streamproc.records.extractor import extract
from streamproc.records.fields import JsonFields
from streamproc.records.notes import NO_TIME
from streamproc.records.problems import UnreadableError, frame, is_frame
from streamproc.records.tokenizing.tokenizer import Tokenizer

if TYPE_CHECKING:
    from streamproc.settings import SketchSettings


class _Texts(NamedTuple):
    """What there is to tokenize. A record may give any number of texts."""

    texts: Tokens
    owners: Integers
    """For each text, the index of its record."""
    weights: Integers | None
    skipped: int
    problems: dict[int, UnreadableError]


class RecordReader:
    """Reads the records of one sketch, as its settings say."""

    def __init__(self, settings: "SketchSettings") -> None:
        self._by_key = settings.source == "key"
        self._extractor = settings.extractor
        is_json = settings.format == "json"
        self._json = (
            JsonFields(next(iter(settings.fields), None), settings.count_field) if is_json else None
        )
        # An extractor has made tokens already, so the default tokenizer leaves them whole.
        whole = self._extractor and (settings.tokenizer, settings.ngrams) == ("whitespace", 1)
        self._tokenizer = Tokenizer("none" if whole else settings.tokenizer, settings.ngrams)

    def normalise(self, token: str) -> bytes:
        """The stored form of a query token. Raises InputError if no record could give it."""
        return self._tokenizer.normalise(token)

    def read(self, records: Sequence[Any], room: int = 2**62) -> Batch:
        """Never raises for bad input. A record that takes the total past `room` is rejected."""
        if self._by_key:
            sources = [record.key or b"" for record in records]
        else:
            sources = [record.value or b"" for record in records]
        given = self._each(records, sources) if self._extractor or self._json else _plain(sources)
        tokens, found, unreadable = self._tokenizer.cut(given.texts)
        problems = {int(given.owners[i]): p for i, p in unreadable.items()} | given.problems
        weights = np.ones_like(found) if given.weights is None else given.weights.copy()
        if problems:
            weights[np.isin(given.owners, list(problems))] = 0
        if len(tokens) * int(weights.max(initial=0)) > room:
            problems |= _past_room(given.owners, found, weights, room)
        if (weights[found > 0] != 1).any():
            tokens, found = tokens.weighted(np.repeat(weights, found)), found * (weights > 0)
        per_record = np.bincount(given.owners, found, len(records)).astype(np.int64)
        rejected = [Rejected(i, p.kind, str(p)) for i, p in sorted(problems.items())]
        times = Records.of(records).timestamps
        times = np.where(times > 0, times, NO_TIME)
        rows = Rows(tokens, per_record, np.arange(len(records)), times)
        counts = np.zeros(len(records), bool)
        counts[given.owners[given.texts.stops - given.texts.starts > 1]] = True
        counts[list(problems)] = False
        return Batch(rejected, given.skipped, tokens.total, rows.take(counts))

    def _each(self, records: Sequence[Any], sources: list[bytes]) -> _Texts:
        texts: list[bytes] = []
        owners: list[int] = []
        weights: list[int] = []
        skipped, problems = 0, {}
        for index, source in enumerate(sources):
            own: list[bytes] = []
            try:
                if source and self._extractor:
                    own, counts = extract(self._extractor, records[index])
                    weights += counts
                elif source and self._json:
                    own, count = self._json.read(source)
                    weights += [count] * len(own)
            except UnreadableError as problem:
                problems[index] = problem.with_traceback(None)
                continue
            texts += own
            owners += [index] * len(own)
            skipped += not own
        return _Texts(
            Tokens.of(texts),
            np.array(owners, np.int64),
            np.array(weights, np.int64),
            skipped,
            problems,
        )


def _plain(sources: list[bytes]) -> _Texts:
    """Each record is one text. Python's own loops are kept to the odd records."""
    texts = Tokens.of(sources)
    filled = texts.stops - texts.starts > 1
    suspects = (filled & (texts.data[texts.starts] == 0)).nonzero()[0].tolist()
    problems = {i: frame(sources[i]) for i in suspects if is_frame(sources[i])}
    skipped = len(sources) - int(np.count_nonzero(filled))
    return _Texts(texts, np.arange(len(sources)), None, skipped, problems)


def _past_room(
    owners: Integers, found: Integers, weights: Integers, room: int
) -> dict[int, UnreadableError]:
    """The records that do not fit, whose weights become 0."""
    totals: dict[int, int] = {}
    for owner, tokens, weight in zip(*(a.tolist() for a in (owners, found, weights)), strict=True):
        totals[owner] = totals.get(owner, 0) + tokens * weight
    problems = {}
    for owner, total in totals.items():
        if total <= max(room, 0):
            room -= total
        else:
            problems[owner] = UnreadableError(
                "CountOverflow",
                f"the record's {total:,} tokens would overflow the sketch's 64-bit counters; "
                "count in larger units, in a new sketch",
            )
    weights[np.isin(owners, list(problems))] = 0
    return problems


__all__ = ["Batch", "RecordReader", "Rejected"]
