import random

import pytest

from streamproc.errors import IncompatibleError
from streamproc.settings import SketchSettings
from streamproc.shards import chunks
from streamproc.shards.checkpoint import Manifest, Position
from streamproc.shards.chunks import ChunkKey, join, manifest_part, split
from streamproc.shards.definition import require_compatible
from streamproc.shards.parts import DamagedError, digest_of
from tests.shards.building import checkpoint

SETTINGS = SketchSettings(width=64, windows=["5m"], window_width=16)


def test_of_two_that_lost_nothing_the_further_is_better():
    assert Position(9, 0, 0).beats(Position(8, 0, 0))
    assert not Position(8, 0, 0).beats(Position(8, 0, 0))


def test_one_that_read_what_the_other_lost_is_better_though_behind():
    passed = Position.starting_at(0).past_gap(100)
    ahead = Position(500, passed.missing, passed.floor)
    assert Position(100, 0, 0).beats(ahead)
    assert Position(40, 0, 0).beats(ahead)


def test_a_shard_that_passes_a_gap_beats_its_own_past():
    before = Position(30, 0, 0)
    assert before.past_gap(100).beats(before)
    assert not before.beats(before.past_gap(100))


def test_every_damaged_byte_of_a_manifest_is_noticed():
    header = checkpoint(SETTINGS, ["a b"]).header
    assert Manifest.from_bytes(header).tokens == 2
    for index in range(len(header)):
        with pytest.raises(DamagedError):
            Manifest.from_bytes(header[:index] + bytes([header[index] ^ 4]) + header[index + 1 :])
        with pytest.raises(DamagedError):
            Manifest.from_bytes(header[:index])


def test_a_newer_manifest_is_refused_and_not_passed_over():
    body = b"SPCK\x04{}"
    with pytest.raises(IncompatibleError, match=r"format 4.*upgrade"):
        Manifest.from_bytes(body + digest_of(body).encode())


def test_changed_settings_are_named_with_the_remedy():
    wanted = SETTINGS.replace(width=128, tokenizer="words").definition
    with pytest.raises(IncompatibleError) as caught:
        require_compatible("tokens", SETTINGS.definition, wanted)
    for part in ("width is 128", "but 64", "tokenizer is 'words'", "streamproc reset tokens"):
        assert part in str(caught.value)


def test_a_setting_that_only_the_stored_side_has_is_noticed():
    with pytest.raises(IncompatibleError, match=r"once_per_record is None .* but 'true'"):
        require_compatible(
            "t", SETTINGS.replace(once_per_record=True).definition, SETTINGS.definition
        )


@pytest.fixture
def records(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_SIZE", 16)
    whole = checkpoint(SETTINGS, ["to be or not to be"] * 3)
    pieces = split(whole.manifest.shard, "writer", whole.parts | manifest_part(whole))
    entries = [(ChunkKey.parse(bytes(k)), bytes(v)) for k, v in pieces.items()]
    random.Random(1).shuffle(entries)
    return whole, dict(entries)


def test_chunks_join_in_any_order(records):
    whole, entries = records
    assert max(key.chunk for key in entries) > 10
    assert list(join(entries)) == [whole]


def test_a_checkpoint_that_lacks_any_chunk_is_not_taken(records):
    _, entries = records
    for missing in entries:
        (found,) = join({key: value for key, value in entries.items() if key != missing})
        assert isinstance(found, DamagedError)


@pytest.mark.parametrize("key", [None, b"", b"\xff", b"a|b", b"x|s|i|w|p|d|0"])
def test_foreign_keys_are_not_ours(key):
    assert ChunkKey.parse(key) is None
