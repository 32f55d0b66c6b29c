"""Runs a user's own function from a record to its tokens."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

from streamproc.records.columns import Records, Topic
from streamproc.records.documents.values import weight
from streamproc.records.formats import Format
from streamproc.records.problems import UnreadableError, shown
from streamproc.records.selection import Event, Selection

_MESSAGE_CHARACTERS = 300


def select_extracted(
    extractor: Callable[[Any], Any], format: Format, records: Records, topic: Topic
) -> Selection:
    """If the settings name any path, `format` decides which records count, and gives their groups
    and times. Otherwise no record is decoded."""
    rules, source = format.rules, format.source(records)
    filled = (source.stops - source.starts > 1).nonzero()[0]
    chosen = (
        format.select(records, topic) if rules.paths else Selection(filled, source.take(filled))
    )
    blanks = [b""] * len(chosen.owners)
    groups, times = (blanks if c is None else c.tolist() for c in (chosen.groups, chosen.times))
    owners, events, problems = [], [], dict(chosen.problems)
    rows = zip(chosen.owners.tolist(), records.take(chosen.owners), groups, times, strict=True)
    last = -1
    for index, record, group, time in rows:
        if index == last:  # it holds several documents, and the first speaks for it
            continue
        last = index
        try:
            texts, weights = _extract(extractor, record, rules.scale)
        except UnreadableError as problem:
            problems[index] = problem.with_traceback(None)
            continue
        if texts:
            owners.append(index)
            events.append(Event(texts, weights, group, time))
    selection = Selection.of(owners, events, rules.group_by, rules.time_field)
    return replace(selection, problems=problems, filtered=chosen.filtered, notes=chosen.notes)


def _extract(
    extractor: Callable[[Any], Any], record: Any, scale: Decimal | None
) -> tuple[list[bytes], list[int]]:
    """The tokens and the weight of each. Raises UnreadableError, whatever goes wrong."""
    try:
        result = extractor(record)
        if result is None or isinstance(result, str | bytes | int):
            result = [result]
        pairs = result.items() if isinstance(result, Mapping) else ((t, 1) for t in result)
        texts, weights = [], []
        for token, count in pairs:  # a generator runs, and may raise, only here
            if text := _encoded(token):
                texts.append(text)
                weights.append(weight(count, "from the extractor", scale))
        return texts, weights
    except UnreadableError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:_MESSAGE_CHARACTERS]!a}"
        raise UnreadableError("ExtractorError", f"the extractor failed with {cause}") from None


def _encoded(token: object) -> bytes | None:
    if token is None or isinstance(token, bytes):
        return token
    if isinstance(token, str):
        return token.encode()
    if isinstance(token, numbers.Integral) and not isinstance(token, bool):
        return str(token).encode()
    message = f"the extractor gave {shown(token)}; a token is a str, bytes or an int"
    raise UnreadableError("ExtractorError", message)
