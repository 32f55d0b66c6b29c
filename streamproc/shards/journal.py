"""What was counted since a base was stored, as a chain of entries.

A stamp is 8 bytes that name one state of some counts. It is a hash of the stamp before and of what
was added, so two workers that went different ways from one checkpoint have different stamps. Each
entry holds the stamp of the state before it, so a reader that knows a stamp can tell for certain
which entries it lacks.

`Journal` and `Entry` are stored as MessagePack arrays, so the order of their fields is the format.
"""

import hashlib
import zlib
from collections.abc import Container, Iterator
from typing import Annotated

import msgspec

from streamproc.shards.parts import DIGEST_SIZE, DamagedError, FindPart, Kind, Part

STAMP_SIZE = 8

_TAIL_BYTES = 1024
"""The most of the journal that a manifest holds. PostgreSQL moves a row over 2 kB out of line."""
_SEGMENTS_KEPT = 8
"""Segments that stay after they are folded into a new base, for a reader that is behind."""
_LARGEST_SEGMENT = 2**24

_Count = Annotated[int, msgspec.Meta(ge=0)]


def stamp_of(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:STAMP_SIZE]


def segment_name(number: int) -> str:
    return f"{Kind.JOURNAL}-{number}"


class Entry(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """What one snapshot added."""

    parent: bytes
    rows: bytes
    """The encoded rows. Empty if they were too many, and went straight into a new base."""
    changed: tuple[str, ...] = ()
    """For an entry without rows, the names of the parts that its snapshot changed."""

    @property
    def size(self) -> int:
        return 16 + len(self.rows) + sum(map(len, self.changed))


_ENTRIES = msgspec.msgpack.Decoder(tuple[Entry, ...])


class Journal(msgspec.Struct, frozen=True, array_like=True):
    """The journal as a manifest holds it: the newest entries, and where the others are."""

    stamp: bytes
    """The state after the last entry."""
    folded: bytes
    """The state that the base holds. The entries after it are still to be added."""
    size: _Count = 0
    """The bytes of the entries after `folded`."""
    first: _Count = 0
    stop: _Count = 0
    """The segments are numbered from `first` up to this. Each names the one before."""
    last: str = ""
    """The digest of the newest segment."""
    tail: tuple[Entry, ...] = ()

    @classmethod
    def starting(cls, origin: bytes) -> "Journal":
        """An empty journal. Its stamp is a hash of `origin`, which must be unique to its shard."""
        return cls(stamp_of(origin), stamp_of(origin))

    @property
    def names(self) -> list[str]:
        return [segment_name(number) for number in range(self.first, self.stop)]

    def append(self, entry: Entry, content: bytes) -> tuple["Journal", dict[str, Part]]:
        """The journal with one more entry, and any new segments that the caller must store.

        `content` stands for what the entry adds, and is hashed into the new stamp.
        """
        journal, sealed = self, dict[str, Part]()
        if self.tail and sum(e.size for e in (*self.tail, entry)) > _TAIL_BYTES:
            journal = journal._seal(sealed)
        journal = msgspec.structs.replace(
            journal,
            stamp=stamp_of(self.stamp + content),
            size=self.size + entry.size,
            tail=(*journal.tail, entry),
        )
        return journal._seal(sealed) if entry.size > _TAIL_BYTES else journal, sealed

    def fold(self) -> "Journal":
        """This journal, once a new base holds all its entries."""
        return msgspec.structs.replace(self.newest(_SEGMENTS_KEPT), folded=self.stamp, size=0)

    def newest(self, segments: int) -> "Journal":
        """This journal with its tail, and at most so many segments."""
        return msgspec.structs.replace(self, first=max(self.first, self.stop - segments))

    def segments(self, find: FindPart) -> Iterator[tuple[str, Part]]:
        """The name and the part of each segment, newest first. Raises DamagedError."""
        digest = self.last
        for name in map(segment_name, reversed(range(self.first, self.stop))):
            part = find(name, digest)
            yield name, part
            digest = part.data[:DIGEST_SIZE].decode(errors="replace")

    def since(self, known: Container[bytes], find: FindPart) -> list[Entry] | None:
        """The entries after the newest `known` stamp. None if the journal has no such stamp."""
        if self.stamp in known:
            return []
        entries = []
        for entry in self._backwards(find):
            entries.append(entry)
            if entry.parent in known:
                return entries[::-1]
        return None

    def unfolded(self, find: FindPart) -> list[bytes]:
        """The encoded rows that the base lacks."""
        entries = self.since([self.folded], find)
        if entries is None or not all(entry.rows for entry in entries):
            raise DamagedError("its journal does not reach back to its base")
        return [entry.rows for entry in entries]

    def _backwards(self, find: FindPart) -> Iterator[Entry]:
        yield from reversed(self.tail)
        for name, part in self.segments(find):
            try:
                body = zlib.decompressobj().decompress(part.data[DIGEST_SIZE:], _LARGEST_SEGMENT)
                yield from reversed(_ENTRIES.decode(body))
            except (zlib.error, ValueError, msgspec.DecodeError) as error:
                raise DamagedError(f"its part {name!r} cannot be read: {error}") from None

    def _seal(self, sealed: dict[str, Part]) -> "Journal":
        before = self.last.encode().ljust(DIGEST_SIZE)
        part = Part.of(before + zlib.compress(msgspec.msgpack.encode(self.tail), 1))
        sealed[segment_name(self.stop)] = part
        return msgspec.structs.replace(self, stop=self.stop + 1, last=part.digest, tail=())
