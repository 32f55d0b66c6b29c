"""An enrichment with no broker: all records are one partition, and no other topic is at hand."""

import time
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from streamproc.enrichment.enricher import Enricher
from streamproc.enrichment.events import COUNTS_HEADER, Enriched
from streamproc.errors import SettingsError
from streamproc.files.counting import in_batches
from streamproc.files.lines import UNCUT
from streamproc.files.reader import Reader
from streamproc.records.columns import ConsumedRecord, Records
from streamproc.records.registry import SchemaRegistry
from streamproc.settings import Settings
from streamproc.settings.sketch import is_kafka_path
from streamproc.shards.checkpoint import ShardId
from streamproc.shards.partition import Partition
from streamproc.shards.shard import Shard
from streamproc.unpacking.source import FilePath, Source

ROOM = 2**21
"""Distinct tokens that are counted exactly beside a sketch, which stands for all its shards."""
_BETWEEN_EXPIRIES = 2**18


class Offline:
    """Counts and enriches records in this process, with the code that a worker uses."""

    def __init__(
        self, settings: Settings, name: str, registry: SchemaRegistry | None = None
    ) -> None:
        self.enricher = enricher = Enricher(settings, name, {}, registry)
        partition, local = Partition(enricher.settings.topic, 0), enricher.local_sketches(1)
        self.counts = enricher.partition_counts(local, ROOM)
        self.shards = {n: Shard(ShardId(n, *partition, ""), settings.sketches[n]) for n in local}
        self._offset = 0

    def enrich(self, records: Iterable[Any]) -> Enriched:
        """The records follow all that it was given before."""
        run, now, start = Records.of(records), time.time(), self._offset
        self._offset += len(run)
        batches = {n: self.enricher.read(n, run, shard.room) for n, shard in self.shards.items()}
        self.counts.follow(self.shards, batches, start, self._offset, now)
        enriched = self.enricher.enrich(run, self.counts, batches, now)
        for name, shard in self.shards.items():
            shard.count(run, batches[name], self._offset, now)
            if start // _BETWEEN_EXPIRIES < self._offset // _BETWEEN_EXPIRIES:
                shard.capture(now, None)
                shard.settle()
        return enriched


def as_lines(enriched: Enriched) -> Iterator[bytes]:
    """Each event as a line of JSON. One that is no object goes under `value`, beside its counts."""
    for value, headers in zip(enriched.values, enriched.headers, strict=True):
        if counts := dict(headers).get(COUNTS_HEADER):
            text = msgspec.json.encode((value or b"").decode(errors="backslashreplace"))
            yield b'{"value":%s,"counts":%s}' % (text, counts)
        else:  # in JSON, a line end can only be white space
            yield (value or b"").replace(b"\r", b" ").replace(b"\n", b" ")


def enrich_files(
    settings: Settings, name: str, reader: Reader, paths: Iterable[FilePath]
) -> Iterator[list[bytes]]:
    """Runs of lines for the files' records, which are read in their order."""
    own = settings.enrichments[name]
    used = {count.sketch: settings.sketches[count.sketch] for count in own.add.values()}
    for count_name, count in own.add.items():
        sketch = used[count.sketch]
        if count.window and not sketch.time_field and own.is_only_topic_of(sketch):
            raise SettingsError(
                f"{count_name} has a window, and a file's records have no Kafka timestamps; "
                f"set time_field for the sketch {count.sketch!r}"
            )
    # A file is decoded already.
    decoded = {
        n: s.replace(
            format="json" if s.format in ("json", "registry") else "text", encoding="utf-8"
        )
        for n, s in used.items()
    }
    offline = Offline(settings.replace(sketches=settings.sketches | decoded), name)
    wanted = [
        path
        for n in offline.shards
        for path in [*filter(None, [used[n].parse_field])] or offline.enricher.readers[n].paths
        if not is_kafka_path(path)
    ]
    is_text = all(sketch.format == "text" for sketch in decoded.values())

    def values(source: Source) -> Iterator[bytes]:
        if is_text:
            return reader.texts(source, UNCUT, 1)
        return (data for _, data in reader.documents(source, wanted[:1], wanted, others=True))

    for path in paths:
        for run in in_batches(reader.each(path, values)):
            records = (ConsumedRecord(n, 0, 0, None, value, []) for n, value in enumerate(run))
            yield list(as_lines(offline.enrich(records)))
