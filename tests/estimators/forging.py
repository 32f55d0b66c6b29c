"""The stored samples, and bytes that are edited behind a sound checksum."""

import struct
import zlib
from pathlib import Path

import cramjam

HEADER_BYTES = 50
SAMPLES = {n: Path(__file__).with_name(f"sketch-v{n}.bin").read_bytes() for n in (1, 2, 3)}


def opened(data):
    """The header, and the expanded body."""
    return data[:HEADER_BYTES], bytes(cramjam.zstd.decompress(data[HEADER_BYTES:-4]))


def sealed(header, expanded):
    return with_checksum(bytes(header) + bytes(cramjam.zstd.compress(bytes(expanded), level=1)))


def with_checksum(data):
    return data + struct.pack("<I", zlib.crc32(data))


def replaced(data, at, new):
    return data[:at] + new + data[at + len(new) :]
