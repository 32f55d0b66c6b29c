"""The form of a dead letter, and of the record that replays one."""

from typing import Any, NamedTuple

from streamproc.kafka.outbox import Record
from streamproc.kafka.reading import Stored
from streamproc.settings import Settings
from streamproc.shards.checkpoint import ShardId

CONNECT = "__connect.errors."
TRUNCATED = "streamproc.truncated"
TIMESTAMP = "streamproc.timestamp"
"""The original record's. The letter's own is later, or retention might take it early."""
EXPECTED_OFFSET = "streamproc.replay.offset"
"""Where a replayed record must land to count. One that lands later met another replay."""

_INCARNATION, _NUMBER = "streamproc.incarnation", "streamproc.number"
_ORIGIN = "streamproc.replay.origin"
_SKETCH = "streamproc.sketches."
_OURS = (TRUNCATED, TIMESTAMP, EXPECTED_OFFSET, _INCARNATION, _NUMBER, _ORIGIN)


class Letter(NamedTuple):
    """What a dead letter says of the record in it."""

    shard: ShardId
    """The incarnation is empty in a letter of streamproc 0.1."""
    offset: int
    number: int | None
    """How many records its shard had refused, with this one. None in a letter of 0.1."""
    is_whole: bool

    @classmethod
    def parse(cls, record: Stored) -> "Letter | None":
        """None for a record that no worker wrote."""
        said = _texts(record)
        try:
            shard = ShardId(
                said[f"{CONNECT}class.name"].removeprefix(_SKETCH),
                said[f"{CONNECT}topic"],
                int(said[f"{CONNECT}partition"]),
                said.get(_INCARNATION, ""),
            )
            number = int(said[_NUMBER]) if _NUMBER in said else None
            return cls(shard, int(said[f"{CONNECT}offset"]), number, TRUNCATED not in said)
        except (KeyError, ValueError):
            return None

    @property
    def origin(self) -> str:
        """Names the original record among all that the sketch has ever read."""
        return "|".join(map(str, (*self.shard[1:], self.offset)))


def dead_letter(
    settings: Settings, worker: str, letter: Letter, record: Any, kind: str, message: str
) -> Record:
    shard = letter.shard
    connect = {
        "topic": shard.topic,
        "partition": shard.partition,
        "offset": letter.offset,
        "connector.name": settings.app_id,
        "task.id": worker,
        "stage": f"{settings.sketches[shard.sketch].source.upper()}_CONVERTER",
        "class.name": _SKETCH + shard.sketch,
        "exception.class.name": kind,
        "exception.message": message,
    }
    ours = {_INCARNATION: shard.incarnation, _NUMBER: letter.number, TIMESTAMP: record.timestamp}
    added = ours | {CONNECT + name: value for name, value in connect.items()}
    headers = [*own_headers(record.headers), *_headers(added)]
    return Record(settings.dead_letter_topic, record.key, record.value, None, headers)


def replay_of(letter: Letter, record: Stored, topic: str, offset: int) -> Record:
    """The original of the dead letter `record`, to be written at `offset` of a replay topic."""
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
