"""Which dead letters to replay, against a simulated sketch that crashes, is mended and is reset."""

import random

import pytest

from streamproc.admin.pending_replay import StoredDeadLetter, find_pending
from streamproc.kafka.dead_letters import DeadLetter
from streamproc.shards.checkpoint import Manifest, Position, ShardId
from streamproc.status import Tally

SHARD = ShardId("s", "t", 0, "cluster:one")
LIVE, REPLAY = {"t": SHARD.incarnation}, "app.s.replay"


def stored(first, offset, refused, shard=SHARD):
    position = Position(offset, first, first)
    return {shard: Manifest(shard, {}, position, 0, Tally(dead_letters=refused), {})}


def posted(*letters):
    return [StoredDeadLetter(at, 0, at, letter) for at, letter in enumerate(letters)]


def offsets(pending):
    return sorted(one.letter.offset for one in pending.letters)


@pytest.mark.parametrize("seed", range(300))
def test_just_the_records_that_the_stored_sketch_lacks_are_pending(seed):
    draw, letters = random.Random(seed), []
    first, checkpoint, refused = 0, 0, []
    for _ in range(draw.randint(1, 8)):  # each a worker with settings of its own
        share = draw.choice((0, 0.2, 0.9))
        if draw.random() < 0.25:  # a reset, after retention has removed some records
            first = checkpoint = draw.randint(first, checkpoint)
            refused = []
        mine = list(refused)
        for offset in range(checkpoint, checkpoint + draw.randint(0, 15)):
            if draw.random() < share:
                mine.append(offset)
                letters += [DeadLetter(SHARD, offset, len(mine), True)] * draw.randint(1, 2)
            if draw.random() < 0.3:
                checkpoint, refused = offset + 1, list(mine)
    pending = find_pending(posted(*letters), stored(first, checkpoint, len(refused)), LIVE, REPLAY)
    written = {letter.offset for letter in letters}
    assert offsets(pending) == sorted({offset for offset in written if offset < first}) + refused
    assert pending.early == sum(offset >= checkpoint for offset in written)


def test_letters_of_the_first_release_have_no_number_and_no_incarnation():
    old = [
        DeadLetter(SHARD._replace(incarnation=""), offset, None, True) for offset in (2, 5, 5, 7)
    ]
    letters = posted(*old, DeadLetter(SHARD, 9, 3, True))  # 7 was read again, with other settings
    assert offsets(find_pending(letters, stored(0, 10, 3), LIVE, REPLAY)) == [2, 5, 9]
    assert offsets(find_pending(letters, stored(3, 10, 0), LIVE, REPLAY)) == [2]  # after a reset


@pytest.mark.parametrize(
    ("shard", "expected"),
    [
        (SHARD._replace(incarnation="cluster:deleted"), [4]),
        (SHARD._replace(incarnation="mirrored:one"), []),
        (SHARD._replace(topic="no-longer-read"), []),
        (SHARD._replace(partition=1), []),  # it has yet to store a checkpoint
    ],
)
def test_letters_of_a_shard_that_a_reset_has_dropped(shard, expected):
    pending = find_pending(posted(DeadLetter(shard, 4, 1, True)), stored(0, 10, 0), LIVE, REPLAY)
    assert offsets(pending) == expected


def test_after_a_reset_a_record_that_failed_twice_is_pending_once():
    again = ShardId("s", REPLAY, 0, "cluster:two")
    letters = posted(DeadLetter(SHARD, 4, 1, True), DeadLetter(again, 0, 1, True))
    pending = find_pending(letters, stored(5, 5, 0) | stored(1, 1, 0, again), LIVE, REPLAY)
    assert [one.letter.shard for one in pending.letters] == [SHARD]
