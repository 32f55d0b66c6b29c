"""What the tests of the reader share."""

import json
from collections import Counter

from streamproc.records import RecordReader
from streamproc.records.columns import ConsumedRecord
from streamproc.settings import SketchSettings

NOW_MS = 1_800_000_000_000


def record(value, timestamp=NOW_MS):
    if isinstance(value, ConsumedRecord):
        return value
    data = value if isinstance(value, bytes | None) else json.dumps(value).encode()
    return ConsumedRecord(0, timestamp, 0, data, data, [])


def read(values, room=2**62, **options):
    """Values that are not bytes are sent as JSON."""
    return RecordReader(SketchSettings(**options)).read([*map(record, values)], room)


def read_json(values, **options):
    return read(values, **{"format": "json", "field": "q", "tokenizer": "none"} | options)


def counts(tokens):
    found = Counter()
    weights = tokens.weights.tolist() * (len(tokens) if len(tokens.weights) == 1 else 1)
    for token, weight in zip(tokens.tolist(), weights, strict=True):
        found[token.decode()] += weight
    return found


def counted(batch):
    assert batch.rejected == []
    found = counts(batch.rows.tokens)
    assert found.total() == batch.total
    return found


def refusal(batch):
    """The kind and message of the one record, which must count for nothing."""
    ((_, kind, message),) = batch.rejected
    assert (batch.total, len(batch.rows), batch.skipped, batch.filtered) == (0, 0, 0, 0)
    return f"{kind}: {message}"
