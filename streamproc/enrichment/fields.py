"""An enrichment's `keyed_by`, `key` and `where`, which read events as its sketches do."""

from collections.abc import Iterable
from typing import Any

from estimators.sketch.tokens import Tokens
from streamproc.enrichment.events import COUNTS_HEADER, Enriched
from streamproc.records import Batch, RecordReader
from streamproc.records.columns import ConsumedRecord, Records
from streamproc.records.registry import SchemaRegistry
from streamproc.settings import SketchSettings, condition_parser, conditions
from streamproc.settings.enrichments import EnrichmentSettings
from streamproc.settings.sketch import is_kafka_path

_OF_THE_FORMAT = ("format", "encoding", "parse", "parse_field", "columns", "time_zone", "normalize")
_ANY_RECORD = "$topic"
"""A field that every record has, so that a reader's rows are the records that meet its `where`."""


class EventFields:
    """A setting that names only `counts` and parts of the Kafka record reads no value, so it works
    on a value that is null or unreadable too. Any other `where` finds no field in such a value."""

    def __init__(
        self,
        settings: EnrichmentSettings,
        sketches: Iterable[SketchSettings],
        registry: SchemaRegistry | None,
    ) -> None:
        """Raises SettingsError for a field that the sketches' `parse` does not give."""
        self._topic, self._registry = settings.topic, registry
        like = next((s for s in sketches if s.has_fields and s.source == "value"), None)
        form = (
            {name: getattr(like, name) for name in _OF_THE_FORMAT} if like else {"format": "json"}
        )
        self._form = form | {"normalize": [*{"ansi"}.intersection(form.get("normalize", ()))]}
        self._keyed_by, self._key = (
            (self._reader([path], path), is_kafka_path(path)) if path else None
            for path in (settings.keyed_by, settings.key)
        )
        self._readers = [one[0] for one in (self._keyed_by, self._key) if one]
        self._where: tuple[RecordReader, ...] = ()
        if settings.where:
            where = condition_parser.parse(settings.where)
            moved = conditions.with_paths(where, _in_the_header)
            own = [path for path in conditions.paths_of(moved) if not is_kafka_path(path)]
            self._reader(own, own or None)  # only to check the fields' names
            has_line = self._form.get("parse_field") and self._form["format"] == "json"
            self._where = (
                self._reader(own if has_line else [], _ANY_RECORD, where),
                self._reader(own, _ANY_RECORD, moved),
                self._reader([], _ANY_RECORD, moved),
            )
            self._where_reads_values = bool(own)
            self._readers.append(self._where[1])

    @property
    def is_idle(self) -> bool:
        """Whether `applied` has nothing to read."""
        return not (self._where or self._key)

    async def fetch_schemas(self, records: Records) -> None:
        for reader in self._readers:
            await reader.fetch_schemas(records, self._topic)

    def partition_keys(self, records: Records) -> Tokens:
        """What some records have at `keyed_by`."""
        assert self._keyed_by is not None
        return self._read(*self._keyed_by, records).rows.tokens

    def applied(self, enriched: Enriched, records: Records) -> Enriched:
        """The events that meet `where`, with their `key`."""
        kept = self._kept(enriched) if self._where else None
        if self._key:
            rows = self._read(*self._key, records).rows
            owners = rows.owners.repeat(rows.sizes).tolist()
            first = dict(zip(owners[::-1], rows.tokens.tolist()[::-1], strict=True))
            enriched.keys[:] = [first.get(index) for index in range(len(records))]
        return enriched if kept is None else enriched.take(kept)

    def _kept(self, enriched: Enriched) -> list[int]:
        """Also the events on which `where` cannot be decided."""
        events = [
            ConsumedRecord(index, time, 0, key, value, headers)
            for index, (_, key, value, time, headers) in enumerate(zip(*enriched, strict=True))
        ]
        objects, others = list[ConsumedRecord](), list[ConsumedRecord]()
        for event in events:
            has_header = event.headers and event.headers[-1][0] == COUNTS_HEADER
            (others if has_header else objects).append(event)
        of_objects, of_others, of_no_fields = self._where
        kept = [i for found in self._tested(of_objects, False, objects) for i in found]
        if self._where_reads_values:
            met, unreadable = self._tested(of_others, False, [e for e in others if e.value])
            kept, others = (
                kept + met,
                [*(e for e in others if not e.value), *(events[i] for i in unreadable)],
            )
        return sorted(
            {*kept, *(i for found in self._tested(of_no_fields, True, others) for i in found)}
        )

    def _tested(
        self, reader: RecordReader, without_values: bool, events: list[ConsumedRecord]
    ) -> tuple[list[int], list[int]]:
        """The offsets of those that meet the reader's `where`, and of those that it refuses."""
        if not events:
            return [], []
        batch = self._read(reader, without_values, Records.of(events))
        met = [events[index].offset for index in batch.rows.owners.tolist()]
        return met, [events[one.index].offset for one in batch.rejected]

    def _read(self, reader: RecordReader, without_values: bool, records: Records) -> Batch:
        if without_values:
            records = Records.of(
                ConsumedRecord(r.offset, r.timestamp, 0, r.key, b"{}", r.headers) for r in records
            )
        return reader.read(records, topic=self._topic)

    def _reader(
        self, paths: list[str], field: Any, where: conditions.Condition | None = None
    ) -> RecordReader:
        bare = {"format": "json", "time_zone": self._form.get("time_zone")}
        form = bare if all(map(is_kafka_path, paths)) else self._form
        settings = SketchSettings(**form, field=field, tokenizer="none")
        return RecordReader(settings, self._registry, where=where)


def _in_the_header(path: str) -> str:
    is_count = path.partition(".")[0] == "counts"
    return f"$headers.{COUNTS_HEADER}{path.removeprefix('counts')}" if is_count else path
