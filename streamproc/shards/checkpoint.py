"""A shard at rest: a checksummed manifest, and the sketches that it names."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import msgspec

from streamproc.errors import IncompatibleError
from streamproc.status import Tally

FORMAT = 1
TOTAL = "total"
"""The name of the part that holds the all-time sketch. The others are panes."""

_MAGIC = b"SPCK"
_DIGEST_SIZE = 32

Definition = dict[str, str | int | None]


class DamagedError(Exception):
    """A stored checkpoint is not whole, or fails its checksum."""


def digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:_DIGEST_SIZE]


class ShardId(NamedTuple):
    sketch: str
    topic: str
    partition: int
    incarnation: str
    """The cluster's id and the topic's, as `cluster:topic`. The second may be empty."""

    def __str__(self) -> str:
        return f"sketch {self.sketch!r} on {self.topic}[{self.partition}]"


class Position(msgspec.Struct, frozen=True):
    """How much of its partition a shard has counted."""

    offset: int
    """The next offset to read."""
    missing: int
    """Offsets below it that were never read: those before the start, and those lost."""
    floor: int
    """Where the shard started or last resumed after a gap. Nothing below can be read again."""

    @classmethod
    def starting_at(cls, offset: int) -> "Position":
        return cls(offset, offset, offset)

    def past_gap(self, floor: int) -> "Position":
        """This position once everything below `floor` is gone."""
        if floor <= self.offset:
            return self
        return Position(floor, self.missing + floor - self.offset, floor)

    def beats(self, other: "Position") -> bool:
        """Whether this has lost fewer records than `other` or, after that, has read further.

        A gap that one of the two has passed lies ahead of the other as well, and is charged to
        it. Otherwise a shard that had to pass a gap could never replace its own last checkpoint.
        """
        floor = max(self.floor, other.floor)
        mine, theirs = self.past_gap(floor), other.past_gap(floor)
        return (-mine.missing, self.offset) > (-theirs.missing, other.offset)


class Manifest(msgspec.Struct, frozen=True):
    """All of a checkpoint but its counters."""

    shard: ShardId
    definition: Definition
    position: Position
    tokens: int
    tally: Tally
    parts: dict[str, str]
    """The digest of each part, by name."""

    def to_bytes(self) -> bytes:
        body = _MAGIC + bytes([FORMAT]) + msgspec.json.encode(self, order="deterministic")
        return body + digest_of(body).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Manifest":
        # The checksum comes first, so that a damaged version byte is not taken for a new format.
        body = data[:-_DIGEST_SIZE]
        if not body.startswith(_MAGIC) or digest_of(body).encode() != data[-_DIGEST_SIZE:]:
            raise DamagedError("its manifest fails its checksum")
        version = body[len(_MAGIC)]
        if version > FORMAT:
            raise IncompatibleError(
                f"a stored checkpoint has format {version}, newer than the {FORMAT} that this "
                "version reads; upgrade streamproc"
            )
        return msgspec.json.decode(body[len(_MAGIC) + 1 :], type=cls)


class Part(NamedTuple):
    """One serialised sketch."""

    digest: str
    data: bytes

    @classmethod
    def of(cls, data: bytes) -> "Part":
        return cls(digest_of(data), data)

    @classmethod
    def checked(cls, name: str, digest: str, data: bytes | None) -> "Part":
        if data is None or digest_of(data) != digest:
            raise DamagedError(f"its part {name!r} is missing or fails its checksum")
        return cls(digest, data)


@dataclass(frozen=True)
class Checkpoint:
    """A shard's counters and offset, which always travel together."""

    manifest: Manifest
    parts: Mapping[str, Part]

    @classmethod
    def assemble(cls, manifest: Manifest, stored: Mapping[str, bytes]) -> "Checkpoint":
        """Raises DamagedError unless `stored` has every part that the manifest names."""
        parts = {n: Part.checked(n, digest, stored.get(n)) for n, digest in manifest.parts.items()}
        return cls(manifest, parts)

    @cached_property
    def header(self) -> bytes:
        return self.manifest.to_bytes()


def require_same(name: str, stored: Definition, wanted: Definition) -> None:
    """Refuses settings under which the stored counters would mean something else."""
    differences = [
        f"{key} is {wanted.get(key)!r} in the settings but {stored.get(key)!r} as stored"
        for key in wanted | stored
        if stored.get(key) != wanted.get(key)
    ]
    if differences:
        raise IncompatibleError(
            f"sketch {name!r} was counted with other settings: {'; '.join(differences)}. "
            f"Restore them, give the sketch a new name, or drop its counts with "
            f"`streamproc reset {name}`"
        )
