import struct
import zlib
from pathlib import Path

import pytest

from estimators import Sketch
from estimators.sketch.serial import NewerFormatError

STORED = Path(__file__).with_name("sketch-v1.bin").read_bytes()


def stored_stream():
    """What sketch-v1.bin has counted."""
    sketch = Sketch(width=16, depth=3, seed=42, audit=4, top=3)
    text = "the cat and the dog and the café saw a bird fly by the sea"
    sketch.update(text.split())
    sketch.update(["whale", b"\xff"], counts=[2**40, 300])
    return sketch


def patched(at, replacement):
    body = STORED[:at] + replacement + STORED[at + len(replacement) : -4]
    return body + struct.pack("<I", zlib.crc32(body))


def test_version_1_is_still_read_and_means_the_same():
    sketch = Sketch.from_bytes(STORED)
    assert (sketch.width, sketch.depth, sketch.seed, sketch.total) == (16, 3, 42, 2**40 + 315)
    assert sketch.candidates()[:3] == [b"whale", b"\xff", b"the"]
    assert (sketch.counters == stored_stream().counters).all()
    assert sketch.to_bytes() == STORED


def test_every_truncation_and_every_damaged_byte_is_noticed():
    for at in range(len(STORED)):
        with pytest.raises(ValueError, match="truncated"):
            Sketch.from_bytes(STORED[:at])
        with pytest.raises(ValueError, match=r"damaged|not a sketch"):
            Sketch.from_bytes(STORED[:at] + bytes([STORED[at] ^ 2]) + STORED[at + 1 :])


def test_a_newer_version_asks_for_an_upgrade():
    with pytest.raises(NewerFormatError, match=r"version 4.*upgrade"):
        Sketch.from_bytes(patched(4, b"\x04"))


@pytest.mark.parametrize("at", [6, 14, 26, 30, 34, 38, 50])
def test_a_header_that_does_not_fit_its_body_is_refused(at):
    with pytest.raises(ValueError, match="not a valid sketch"):
        Sketch.from_bytes(patched(at, b"\x00"))


def test_text_is_not_taken_for_bytes():
    with pytest.raises(TypeError, match="not str"):
        Sketch.from_bytes("sketch.bin")


def test_an_empty_default_sketch_is_small():
    data = Sketch().to_bytes()
    assert len(data) < 200
    assert Sketch.from_bytes(data).counters.shape == (4, 65536)
