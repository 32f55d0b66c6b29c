"""The form of a dead letter, and of the record that replays one.

A dead letter is a copy of a record. In a flood, one *pointer* stands for many records instead: its
value lists their offsets, as JSON runs of a first offset and a length.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from streamproc.kafka.producer import Record
from streamproc.kafka.reading import Stored
from streamproc.settings import Settings
from streamproc.shards.checkpoint import ShardId

CONNECT = "__connect.errors."
TRUNCATED = "streamproc.truncated"
TIMESTAMP = "streamproc.timestamp"
"""The original record's. The letter's own is later, or retention might take it early."""
EXPECTED_OFFSET = "streamproc.replay.offset"
"""Where a replayed record must land to count. One that lands later met another replay."""

POINTER = "streamproc.pointer"
"""The number of records that a pointer stands for."""

_TRUNCATED_BYTES = 100_000
_RUNS = msgspec.json.Decoder(list[tuple[int, int]])
_INCARNATION, _NUMBER = "streamproc.incarnation", "streamproc.number"
_ORIGIN = "streamproc.replay.origin"
_SKETCH = "streamproc.sketches."
MOST_POINTED = 2**15
_OURS = (POINTER, TRUNCATED, TIMESTAMP, EXPECTED_OFFSET, _INCARNATION, _NUMBER, _ORIGIN)


class DeadLetter(NamedTuple):
    """What a dead letter says of the record in it."""

    shard: ShardId
    """The incarnation is empty in a letter of streamproc 0.1."""
    offset: int
    number: int | None
    """How many records its shard had refused, with this one. None in a letter of 0.1."""
    is_whole: bool
    is_copied: bool = True
    """False for a record that a pointer stands for, and that only its own topic holds."""

    @classmethod
    def parse(cls, record: Stored) -> list["DeadLetter"]:
        """One letter, or all that a pointer stands for, or none if no worker wrote the record."""
        said = _texts(record)
        try:
            shard = ShardId(
                said[f"{CONNECT}class.name"].removeprefix(_SKETCH),
                said[f"{CONNECT}topic"],
                int(said[f"{CONNECT}partition"]),
                said.get(_INCARNATION, ""),
            )
            number = int(said[_NUMBER]) if _NUMBER in said else None
            if POINTER not in said:
                return [cls(shard, int(said[f"{CONNECT}offset"]), number, TRUNCATED not in said)]
            offsets = list(islice(_offsets(record.value or b""), MOST_POINTED))
            numbered = enumerate(offsets, int(said[_NUMBER]) - len(offsets) + 1)
            return [cls(shard, offset, n, True, False) for n, offset in numbered]
        except (KeyError, ValueError, msgspec.DecodeError):
            return []

    @property
    def origin(self) -> str:
        """Names the original record among all that the sketch has ever read."""
        return "|".join(map(str, (*self.shard[1:], self.offset)))


def dead_letter(
    settings: Settings, worker: str, letter: DeadLetter, record: Any, kind: str, message: str
) -> Record:
    shard = letter.shard
    source = settings.sharded[shard.sketch].source
    connect = {
        "topic": shard.topic,
        "partition": shard.partition,
        "offset": letter.offset,
        "connector.name": settings.app_id,
        "task.id": worker,
        "stage": f"{source.upper()}_CONVERTER",
        "class.name": _SKETCH + shard.sketch,
        "exception.class.name": kind,
        "exception.message": message,
    }
    ours = {_INCARNATION: shard.incarnation, _NUMBER: letter.number, TIMESTAMP: record.timestamp}
    added = ours | {CONNECT + name: value for name, value in connect.items()}
    headers = [*own_headers(record.headers), *_headers(added)]
    whole = Record(settings.dead_letter_topic, record.key, record.value, None, headers)
    return whole._replace(smaller=partial(_truncated, whole))


def pointer(last: Record, offsets: Sequence[int]) -> Record:
    """Stands for the records at `offsets`. `last` is the dead letter of the last of them."""
    runs: list[list[int]] = []
    for offset in offsets:
        if runs and sum(runs[-1]) == offset:
            runs[-1][1] += 1
        else:
            runs.append([offset, 1])
    ours = [(n, text) for n, text in last.headers if n in _OURS or n.startswith(CONNECT)]
    marks = _headers({TRUNCATED: "true", POINTER: len(offsets)})
    return Record(last.topic, None, msgspec.json.encode(runs), None, [*ours, *marks])


def _offsets(runs: bytes) -> Iterator[int]:
    for first, length in _RUNS.decode(runs):
        yield from range(first, first + length)


def _truncated(letter: Record) -> Record:
    key, value = (part and part[:_TRUNCATED_BYTES] for part in (letter.key, letter.value))
    headers = [(name, text and text[:1000]) for name, text in letter.headers[-100:]]
    return letter._replace(key=key, value=value, headers=[*headers, (TRUNCATED, b"true")])


def replay_of(letter: DeadLetter, record: Stored, topic: str, offset: int) -> Record:
    """The original of `record`, a dead letter or that original, for `offset` of a replay topic."""
    time = _texts(record).get(TIMESTAMP, record.timestamp)
    added = {TIMESTAMP: time, _ORIGIN: letter.origin, EXPECTED_OFFSET: offset}
    theirs = [header for header in own_headers(record.headers) if not header[0].startswith(CONNECT)]
    return Record(topic, record.key, record.value, 0, [*theirs, *_headers(added)])


def replayed_origin(record: Any) -> str | None:
    """Which record this one of a replay topic stands for; None if it is not to be counted."""
    said = _texts(record)
    return said.get(_ORIGIN) if said.get(EXPECTED_OFFSET) == str(record.offset) else None


def original_time(record: Any) -> int:
    """Of a replayed record, in milliseconds; 0 if the original had none."""
    time = _texts(record).get(TIMESTAMP, "")
    return int(time) if time.isdecimal() and len(time) < 19 else 0


def own_headers(headers: Any) -> list[tuple[str, bytes | None]]:
    """Without those that streamproc has added on the way."""
    return [(name, value) for name, value in headers if name not in _OURS]


def _headers(values: dict[str, Any]) -> list[tuple[str, bytes]]:
    return [(name, str(value).encode(errors="backslashreplace")) for name, value in values.items()]


def _texts(record: Any) -> dict[str, str]:
    """Of a name that repeats, the last."""
    return {name: (value or b"").decode(errors="replace") for name, value in record.headers}
