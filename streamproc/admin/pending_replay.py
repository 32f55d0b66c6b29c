"""Which dead letters stand for a record that the sketch has not counted, and will not read again.

Not all do. A worker writes a letter before it stores the checkpoint that passes the record. If it
dies in between, or the sketch is reset, the record is read again, perhaps with mended settings.
So each letter has a number: how many records its shard had refused by then. A checkpoint that has
refused n records vouches for the last letter written with each number up to n, and for no other.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from streamproc.kafka.dead_letters import DeadLetter
from streamproc.shards.checkpoint import Manifest, ShardId


class StoredDeadLetter(NamedTuple):
    """A letter in the dead-letter topic. They sort in the order of their writing."""

    timestamp: int
    partition: int
    offset: int
    letter: DeadLetter


@dataclass
class PendingReplay:
    """A sketch's dead letters, sorted out."""

    letters: list[StoredDeadLetter] = field(default_factory=list)
    """One for each record that is missing from the counts."""
    early: int = 0
    """Records that no checkpoint has passed yet, so that a worker may still count them."""


def first_offset(manifest: Manifest) -> int:
    """Where the shard began."""
    return manifest.position.missing - manifest.tally.lost


def find_pending(
    posted: Iterable[StoredDeadLetter],
    shards: Mapping[ShardId, Manifest | None],
    live: Mapping[str, str],
    replay_topic: str,
) -> PendingReplay:
    """`posted` is in the order of writing, and `live` has each topic's present incarnation."""
    by_shard: dict[ShardId, list[StoredDeadLetter]] = defaultdict(list)
    for one in posted:
        by_shard[one.letter.shard].append(one)
    for unsure in [id for id in by_shard if not id.incarnation]:
        older = by_shard.pop(unsure)
        by_shard[_likeliest(unsure, shards, live)][:0] = older
    pending = PendingReplay()
    for id, letters in by_shard.items():
        if manifest := shards.get(id):
            first, end = first_offset(manifest), manifest.position.offset
            read = (one for one in letters if one.letter.offset >= first)
            vouched = _vouched(read, manifest.tally.dead_letters)
            pending.letters += _distinct(one for one in vouched if one.letter.offset < end)
        elif id in shards or id.incarnation == live.get(id.topic):
            first = end = 0
        elif _is_gone(id, shards):
            first = end = max(one.letter.offset for one in letters) + 1
        else:
            continue
        pending.early += len({one.letter.offset for one in letters if one.letter.offset >= end})
        # From before a reset, and no longer in their topic. Letters of the replay topic would
        # repeat those of their originals.
        if id.topic != replay_topic:
            pending.letters += _distinct(one for one in letters if one.letter.offset < first)
    return pending


def _vouched(letters: Iterable[StoredDeadLetter], refused: int) -> list[StoredDeadLetter]:
    last: dict[int, StoredDeadLetter] = {}
    unnumbered: list[int] = []
    for one in letters:
        if (number := one.letter.number) is None:  # streamproc 0.1 wrote none
            unnumbered[bisect_left(unnumbered, one.letter.offset) :] = [one.letter.offset]
            number = len(unnumbered)
        last[number] = one
    return [one for number, one in last.items() if number <= refused]


def _distinct(letters: Iterable[StoredDeadLetter]) -> Collection[StoredDeadLetter]:
    return {one.letter.offset: one for one in letters}.values()


def _likeliest(
    id: ShardId, shards: Mapping[ShardId, Manifest | None], live: Mapping[str, str]
) -> ShardId:
    """For a letter that names no incarnation: the only one that refused any, or the present one."""
    refusing = [s for s, m in shards.items() if s[:3] == id[:3] and m and m.tally.dead_letters]
    return refusing[0] if len(refusing) == 1 else id._replace(incarnation=live.get(id.topic, ""))


def _is_gone(id: ShardId, shards: Collection[ShardId]) -> bool:
    """Whether the sketch reads a later topic of that name. In another cluster it may be a copy."""
    return any(s.topic == id.topic and cluster_of(s) == cluster_of(id) for s in shards)


def cluster_of(shard: ShardId) -> str:
    return shard.incarnation.rpartition(":")[0]
