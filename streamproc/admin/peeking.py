"""A few records of a topic, and what a sketch's settings make of each. Nothing is changed."""

from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Any

import msgspec
import numpy as np
from confluent_kafka import KafkaException, TopicPartition

from streamproc.enrichment.events import COUNTS_HEADER
from streamproc.enrichment.offline import Offline
from streamproc.errors import InputError, UnreachableError
from streamproc.kafka.config import check_broker
from streamproc.kafka.reading import Stored, read, reader
from streamproc.records import RecordReader
from streamproc.records.batch import Rows
from streamproc.records.columns import ConsumedRecord
from streamproc.records.documents import parse
from streamproc.records.formats import FORMATS
from streamproc.records.notes import NO_TIME, advice
from streamproc.records.registry import SchemaRegistry
from streamproc.settings import Settings, SketchSettings
from streamproc.settings.section import nearest
from streamproc.shards.partition import Partition

_PARTITIONS = 8
"""The most that are read. Each costs a few round trips."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class PeekedRow(msgspec.Struct, omit_defaults=True):
    """What is counted of a record, or of one event in it."""

    tokens: list[str]
    weights: list[int]
    time: datetime | None = None
    group: str | None = None


class PeekedRecord(msgspec.Struct, omit_defaults=True):
    partition: int
    offset: int
    text: str
    """The key or the value, whichever the sketch reads."""
    fate: str
    """One of counted, empty, filtered and refused."""
    rows: list[PeekedRow] = []
    error: str | None = None
    message: str | None = None


class Peeked(msgspec.Struct):
    """One sketch's reading of the records."""

    sketch: str
    records: list[PeekedRecord]
    advice: list[str]


class PeekedEvent(msgspec.Struct, omit_defaults=True):
    partition: int
    offset: int
    written: bool
    key: str | None = None
    value: str | None = None
    counts: Any = None


class PeekedEnrichment(msgspec.Struct):
    """What one enrichment would write, if the records were all that its topic held."""

    enrichment: str
    to: str
    records: list[PeekedEvent]


def sample(
    settings: Settings, topic: str, count: int, oldest: bool, timeout: float
) -> list[Stored]:
    """Up to `count` committed records, from the ends of the partitions or from their starts."""
    topics = check_broker(settings, timeout).topics  # asking for one by name could create it
    if topic not in topics:
        meant = nearest(topic, list(topics))
        hint = f"did you mean {meant!r}?" if meant else "check its name, and this login's rights"
        raise InputError(f"Kafka at {settings.broker} has no topic {topic!r}; {hint}")
    spans = _spans(settings, topic, sorted(topics[topic].partitions), timeout)
    found: list[Stored] = []
    for partition, (start, end) in spans.items():
        # Offsets may have no records, after compaction or an aborted transaction.
        for first in dict.fromkeys([start if oldest else max(start, end - 2 * count), start]):
            with closing(read(settings, {partition: first}, end)) as records:  # type: ignore[type-var]
                own = list(islice(records, count if oldest else 2 * count))
            if own:
                found += own[-count:]
                break
    found.sort(key=lambda record: record.timestamp)
    return found[:count] if oldest else found[-count:]


def _spans(
    settings: Settings, topic: str, partitions: list[int], timeout: float
) -> dict[Partition, tuple[int, int]]:
    """The first and the next offset of some partitions that are not empty."""
    spans = {}
    with closing(reader(settings, "error", 100)) as consumer:
        for number in partitions:
            try:
                start, end = consumer.get_watermark_offsets(TopicPartition(topic, number), timeout)
            except KafkaException as error:
                raise UnreachableError(
                    f"cannot read {topic!r} ({error.args[0].str()}); check the broker, and that "
                    "this login may read there"
                ) from None
            if start < end:
                spans[Partition(topic, number)] = start, end
            if len(spans) == _PARTITIONS:
                break
    return spans


def peek_at(
    records: Sequence[Stored], name: str, sketch: SketchSettings, settings: Settings
) -> Peeked:
    registry = SchemaRegistry(settings) if FORMATS[sketch.format].needs_registry else None
    records_reader = RecordReader(sketch, registry, few=True)
    records_reader.prepare()
    whole = records_reader.read(records, topic=records[0].topic if records else None)
    sentences = advice(dict(whole.notes.items()), len(records), sketch)
    return Peeked(name, [_peeked(record, records_reader, sketch) for record in records], sentences)


def peek_at_enrichment(
    records: Sequence[Stored], name: str, settings: Settings
) -> PeekedEnrichment:
    needs_registry = any(FORMATS[s.format].needs_registry for s in settings.sketches.values())
    offline = Offline(settings, name, SchemaRegistry(settings) if needs_registry else None)
    enriched = offline.enrich(
        ConsumedRecord(n, r.timestamp, 0, r.key, r.value, list(r.headers))
        for n, r in enumerate(records)
    )
    events = [PeekedEvent(record.partition, record.offset, False) for record in records]
    for index, key, value, _, headers in zip(*enriched, strict=True):
        header = dict(headers).get(COUNTS_HEADER)
        counts = msgspec.json.decode(header) if header else parse(value or b"")[0]["counts"]
        place = records[index].partition, records[index].offset
        events[index] = PeekedEvent(*place, True, _text(key), _text(value), counts)
    return PeekedEnrichment(name, settings.enrichments[name].to, events)


def _text(data: bytes | None) -> str | None:
    return None if data is None else data.decode(errors="backslashreplace")


def _peeked(record: Stored, records_reader: RecordReader, sketch: SketchSettings) -> PeekedRecord:
    batch = records_reader.read([record], topic=record.topic)
    data = (record.key if sketch.source == "key" else record.value) or b""
    place = record.partition, record.offset, data.decode(errors="backslashreplace")
    if batch.rejected:
        _, kind, message = batch.rejected[0]
        return PeekedRecord(*place, "refused", error=kind, message=message)
    if not len(batch.rows):
        return PeekedRecord(*place, "filtered" if batch.filtered else "empty")
    return PeekedRecord(*place, "counted", _rows(batch.rows))


def _rows(rows: Rows) -> list[PeekedRow]:
    texts = [token.decode(errors="backslashreplace") for token in rows.tokens.tolist()]
    weights = np.broadcast_to(rows.tokens.weights, len(texts)).tolist() if texts else []
    groups = [b""] * len(rows) if rows.groups is None else rows.groups.tolist()
    found, at = [], 0
    for size, time, group in zip(rows.sizes.tolist(), rows.times.tolist(), groups, strict=True):
        name = ", ".join(part.decode() for part in group.split(b"\xff")) or None
        found.append(PeekedRow(texts[at : at + size], weights[at : at + size], _moment(time), name))
        at += size
    return found


def _moment(time: int) -> datetime | None:
    try:
        return None if time == NO_TIME else _EPOCH + timedelta(milliseconds=time)
    except OverflowError:
        return None
