"""Counting files in process."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from estimators.ranges import groups_like
from estimators.sketch.tokens import Tokens
from streamproc.errors import SettingsError
from streamproc.files.documents import documents_for, reason, require_field
from streamproc.files.feeding import Feed
from streamproc.files.reader import Reader
from streamproc.records import Batch, RecordReader, Tokenizer
from streamproc.records.formats import FORMATS
from streamproc.records.notes import Note, advice
from streamproc.settings import SketchSettings
from streamproc.shards.rows import in_groups
from streamproc.shards.shard import empty_sketch
from streamproc.unpacking.source import CHUNK_BYTES, FilePath, Source

_OF_FIELDS = ("where", "group_by", "count_field")
_OF_TOPICS = (Note.QUOTED_TEXT, Note.JSON_AS_TEXT)
"""Their advice is to change a topic's format."""


class _Record(NamedTuple):
    key: bytes | None
    value: bytes


class FileTally:
    """What a worker would hold of one sketch, had the files been sent to it."""

    def __init__(self, reader: Reader, settings: SketchSettings) -> None:
        self.sketch = empty_sketch(settings, pane=False)
        self.groups = groups_like(self.sketch) if settings.group_by else None
        self.records = self.filtered = 0
        self._notes: Counter[str] = Counter()
        self._reader = reader
        # A file is decoded already, and counts for all time.
        plain = {
            "format": "json" if FORMATS[settings.format].is_json else "text",
            "encoding": "utf-8",
        }
        self._settings = settings.replace(**plain, time_field=None, windows=[], history=None)
        self._feed = Feed(self._settings, reader)
        self._records = RecordReader(self._settings, few=True)
        self._by_key = settings.source == "key" or settings.extractor is not None
        self._topic = next(iter(settings.topics), None)

    @property
    def advice(self) -> list[str]:
        """On what was counted, but perhaps not as the user meant."""
        notes = {note: count for note, count in self._notes.items() if note not in _OF_TOPICS}
        sentences = advice(notes, self.records + self.filtered, self._settings)
        if self.filtered and not self.records and not sentences:
            return [f"None of the {self.filtered:,} records meets the condition."]
        return sentences

    def add(self, path: FilePath) -> None:
        for batch in self._reader.each(path, self._batches):
            self.sketch.update(batch.rows.tokens)
            if self.groups is not None:
                for run in in_groups(batch.rows):
                    self.groups.update(*run)
            self.records += len(batch.rows)
            self.filtered += batch.filtered
            self._notes.update(batch.notes)

    def _batches(self, source: Source) -> Iterator[Batch]:
        """Those in which anything could be read."""
        lines: list[int] = []
        whole = self._feed.passes_lines or self._feed.passes_documents(source)
        texts = self._documents(source, lines) if whole else self._feed.texts(source)
        for number, records in enumerate(in_batches(texts)):
            batch = self._records.read(
                [_Record(r if self._by_key else None, r) for r in records],
                2**62 - self.sketch.total,
                self._topic,
            )
            for index, _, message in batch.rejected:
                if whole and not (number or index or self._settings.fields or self._settings.parse):
                    require_field(source.name, records[0])
                self._reader.refuse(source.name, lines[index] if whole else None, reason(message))
            lines.clear()
            if len(batch.rejected) < len(records):
                yield batch

    def _documents(self, source: Source, lines: list[int]) -> Iterator[bytes]:
        """Notes the line of each in `lines`."""
        feed, others = self._feed, self._settings.extractor is not None
        entries = (
            feed.lines(source)
            if feed.passes_lines
            else documents_for(self._reader, source, self._settings, others)
        )
        for line, data in entries:
            lines.append(line)
            yield data


def sketch_for_files(
    sketch: SketchSettings, reader: Reader, flags: Mapping[str, Any]
) -> SketchSettings:
    """The sketch as flags change it. One that names a field has `reader` give whole rows."""
    changes = dict(flags)
    replaced: tuple[str, ...] = ()
    if "memory" in changes:
        replaced = ("width", "depth", "window_width")
    elif changes.keys() & {"width", "depth"}:
        replaced = ("memory",)
    if changes.get("parse", sketch.parse):
        if reader.chosen:
            changes["field"] = [*reader.chosen]
        if "parse" in changes:
            changes |= {"format": "json" if changes.get("parse_field") else "text"}
            replaced += ("parse_field", "columns")
    elif named := [name for name in _OF_FIELDS if name in changes]:
        if not (reader.chosen or sketch.fields):
            flag = named[0].replace("_", "-")
            raise SettingsError(
                f"--{flag} reads JSON or a table; add --field or --column, or for a log --parse"
            )
        changes |= {"format": "json", "field": [*(reader.chosen or sketch.fields)]}
        reader.whole_rows = True
    kept = {name: getattr(sketch, name) for name in sketch.given if name not in replaced}
    return SketchSettings(**kept | changes)


def tally_files(reader: Reader, paths: Iterable[FilePath], settings: SketchSettings) -> FileTally:
    tally = FileTally(reader, settings)
    for path in paths:
        tally.add(path)
    return tally


def count_exactly(
    reader: Reader, paths: Iterable[FilePath], tokenizer: str, ngrams: int = 1
) -> Counter[bytes]:
    """Return the true count of every token. Unlike a sketch, this grows with the vocabulary."""
    counts: Counter[bytes] = Counter()
    for _, tokens in tokenize_files(reader, paths, tokenizer, ngrams):
        counts.update(tokens)
    return counts


def tokenize_files(
    reader: Reader, paths: Iterable[FilePath], tokenizer: str, ngrams: int = 1
) -> Iterator[tuple[list[bytes], list[bytes]]]:
    """Yield batches of the readable records, each with its tokens."""
    cut = Tokenizer(tokenizer, ngrams).cut
    for path in paths:
        for records in in_batches(reader.records(path, tokenizer, ngrams)):
            tokens, _, problems = cut(Tokens.of(records))
            for problem in problems.values():
                reader.refuse(path, None, str(problem))
            yield [r for i, r in enumerate(records) if i not in problems], tokens.tolist()


def in_batches(records: Iterable[bytes]) -> Iterator[list[bytes]]:
    batch, size = [], 0
    for record in records:
        batch.append(record)
        size += len(record)
        if size >= CHUNK_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
