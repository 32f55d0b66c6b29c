import struct
import tracemalloc

import pytest

from estimators import Sketch
from estimators.sketch.serial import NewerFormatError
from tests.estimators.forging import SAMPLES, opened, replaced, sealed, with_checksum
from tests.support.strict import no_warnings

versions = pytest.mark.parametrize("version", SAMPLES)


def stored_stream(version):
    """What the samples have counted."""
    size = {"memory": 1024} if version == 3 else {"width": 16, "depth": 3}
    sketch = Sketch(**size, seed=42, audit=4, top=3)
    text = "the cat and the dog and the café saw a bird fly by the sea"
    sketch.update(text.split())
    sketch.update(["whale", b"\xff"], counts=[2**40, 300])
    if version == 3:  # enough to fill every bucket, with entries of every length
        sketch.update([n * n % 1009 for n in range(3000)])
        sketch.update(range(-42, 0), counts=[2**n for n in range(42)])
    return sketch


def patched(at, replacement, version=1):
    return with_checksum(replaced(SAMPLES[version], at, replacement)[:-4])


def test_version_1_is_still_read_and_means_the_same():
    sketch = Sketch.from_bytes(SAMPLES[1])
    assert (sketch.width, sketch.depth, sketch.seed, sketch.total) == (16, 3, 42, 2**40 + 315)
    assert sketch.candidates()[:3] == [b"whale", b"\xff", b"the"]
    assert (sketch.counters == stored_stream(1).counters).all()
    assert opened(sketch.to_bytes()) == opened(SAMPLES[1])


@no_warnings
def test_version_1_may_hold_a_candidate_of_which_nothing_is_known():
    header, expanded = opened(SAMPLES[1])
    held, text = header[38], len(b" ".join(Sketch.from_bytes(SAMPLES[1]).candidates())) + 1
    end = len(expanded) - text - (1 + held)  # of the known counts, which have 6 planes
    sketch = Sketch.from_bytes(sealed(header, replaced(expanded, end - 6 * held, bytes(6 * held))))
    assert sketch.bounds(["whale"])[0].tolist() == [0]
    assert sketch.fit().posterior("the").mean >= 0


def test_version_1_counts_on_and_merges_with_version_2():
    sketch = Sketch.from_bytes(SAMPLES[1])
    sketch.update(["the"] * 10)
    sketch.merge(Sketch.from_bytes(SAMPLES[2]))
    sketch = Sketch.from_bytes(sketch.to_bytes())
    at_least, at_most = sketch.bounds(["whale", b"\xff", "the"])
    assert ((at_least <= [2**41, 600, 18]) & (at_most >= [2**41, 600, 18])).all()
    assert (at_most - at_least).max() <= sketch.top_floor < 10


@pytest.mark.parametrize("version", [2, 3])
def test_the_same_stream_still_gives_the_stored_contents(version):
    assert SAMPLES[version][4] == version
    for sketch in (stored_stream(version), Sketch.from_bytes(SAMPLES[version])):
        assert opened(sketch.to_bytes()) == opened(SAMPLES[version])
        assert sketch.estimate(["whale"]).estimate[0] == pytest.approx(2**40, abs=2)


@versions
def test_every_truncation_and_every_damaged_byte_is_noticed(version):
    data = SAMPLES[version]
    for at in range(len(data)):
        with pytest.raises(ValueError, match="truncated"):
            Sketch.from_bytes(data[:at])
        with pytest.raises(ValueError, match=r"damaged|not a sketch"):
            Sketch.from_bytes(replaced(data, at, bytes([data[at] ^ 2])))


def test_a_newer_version_asks_for_an_upgrade():
    with pytest.raises(NewerFormatError, match=r"version 5.*upgrade"):
        Sketch.from_bytes(patched(4, b"\x05"))


@versions
@pytest.mark.parametrize("at", [4, 6, 14, 26, 30, 34, 38, 50])
def test_a_header_that_does_not_fit_its_body_is_refused(at, version):
    with pytest.raises(ValueError, match="not a valid sketch"):
        Sketch.from_bytes(patched(at, b"\x00\x00", version))


@pytest.mark.parametrize(
    ("version", "at", "new", "message"),
    [
        (1, 1, b"\x63", "rows do not sum"),
        (3, 1, b"\xff\xff\xff\x0f", "bucket's header"),
        (3, 1, b"\x00\x00\x00\x00", "bucket's header"),
        (3, 968, b"\x04", "wider than 64 bits"),
    ],
)
def test_impossible_counts_are_refused(version, at, new, message):
    header, expanded = opened(SAMPLES[version])
    with pytest.raises(ValueError, match=message):
        Sketch.from_bytes(sealed(header, replaced(expanded, at, new)))


def bomb(byte):
    """A zstd frame of 100 kB that expands to 3 GiB of one byte, in run-length blocks."""
    block, last = (((2**17 << 3) | 2 | is_last).to_bytes(3, "little") + byte for is_last in (0, 1))
    return b"\x28\xb5\x2f\xfd\x00\x58" + block * (3 * 2**13 - 1) + last


@versions
@pytest.mark.parametrize("byte", [b"\x00", b"\x01", b"\x08"])
@pytest.mark.parametrize(
    "lie", [(6, b""), (6, struct.pack("<QI", 2**32, 64)), (34, struct.pack("<I", 2**24))]
)
def test_a_body_is_not_expanded_past_its_header_nor_a_header_past_the_memory(version, byte, lie):
    data = with_checksum(replaced(opened(SAMPLES[version])[0], *lie) + bomb(byte))
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"not a valid sketch|at most"):
        Sketch.from_bytes(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23


def test_a_caller_can_bound_the_size():
    data = Sketch(2**20).to_bytes()
    assert Sketch.from_bytes(data, max_bytes=2**25).width == 2**20
    with pytest.raises(ValueError, match=r"33,554,432 bytes, and at most 1,000,000.*max_bytes"):
        Sketch.from_bytes(data, max_bytes=10**6)


def test_text_is_not_taken_for_bytes():
    with pytest.raises(TypeError, match="not str"):
        Sketch.from_bytes("sketch.bin")


def test_an_empty_default_sketch_is_small():
    data = Sketch().to_bytes()
    assert len(data) < 200
    assert Sketch.from_bytes(data).counters.shape == (4, 65536)
