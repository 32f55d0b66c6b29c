"""The named, checksummed pieces that checkpoints and views are stored in."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from streamproc.errors import IncompatibleError
from streamproc.shards.scratch import Blob

DIGEST_SIZE = 32


class DamagedError(Exception):
    """What is stored is not whole, or fails its checksum."""


class Kind(StrEnum):
    """What a part holds. A part's name is its kind, or begins with that and a hyphen."""

    TOTAL = "total"
    """The counts of all time: `total`, or `total-2` for the frozen revision 2."""
    PANE = "pane"
    """The counts of one stretch of record time."""
    INDEX = "index"
    """The digest of every pane and of every frozen total."""
    JOURNAL = "journal"
    """One segment of the journal."""

    @classmethod
    def of(cls, name: str) -> "Kind":
        try:
            return cls(name.partition("-")[0])
        except ValueError:
            raise DamagedError(f"its part {name!r} is of no known kind") from None


TOTAL, INDEX = Kind.TOTAL.value, Kind.INDEX.value
FROZEN_TOTAL = re.compile(rf"{TOTAL}-([1-9][0-9]{{0,8}})")


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:DIGEST_SIZE]


@dataclass(frozen=True, slots=True)
class Part:
    """The bytes of one part, with their digest. A large part is not held in memory."""

    digest: str
    blob: Blob = field(compare=False)

    @classmethod
    def of(cls, data: bytes) -> "Part":
        return cls(digest_of(data), Blob(data))

    @classmethod
    def checked(cls, name: str, digest: str, data: bytes | None) -> "Part":
        if data is None or digest_of(data) != digest:
            raise DamagedError(f"its part {name!r} is missing or fails its checksum")
        return cls(digest, Blob(data))

    @property
    def data(self) -> bytes:
        return self.blob.read()

    @property
    def size(self) -> int:
        return len(self.blob)


FindPart = Callable[[str, str], Part]
"""Gives the part of that name and digest, or raises DamagedError."""


class Envelope(NamedTuple):
    """Frames a manifest: four letters, a version byte, the body, and the digest of all that."""

    what: str
    magic: bytes
    version: int

    def wrap(self, body: bytes) -> bytes:
        data = self.magic + bytes([self.version]) + body
        return data + digest_of(data).encode()

    def unwrap(self, data: bytes) -> tuple[int, bytes]:
        """The version and the body."""
        # The checksum comes first, so that a damaged version byte is not taken for a new format.
        framed, size = data[:-DIGEST_SIZE], len(self.magic)
        is_ours = framed.startswith(self.magic) and len(framed) > size
        if not is_ours or digest_of(framed).encode() != data[-DIGEST_SIZE:]:
            raise DamagedError("its manifest fails its checksum")
        if framed[size] > self.version:
            raise IncompatibleError(
                f"a stored {self.what} has format {framed[size]}, newer than the {self.version} "
                "that this version reads; upgrade streamproc"
            )
        return framed[size], framed[size + 1 :]
