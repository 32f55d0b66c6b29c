"""Checkpoints as changelog records.

A key is `partition|sketch|incarnation|writer|part|digest|chunk`. A worker takes a new `writer` id
whenever it gets a partition, so it never overwrites, or builds on, an earlier owner's records.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple, SupportsBytes

from streamproc.shards.checkpoint import Checkpoint, Manifest, ShardId
from streamproc.shards.parts import DamagedError, Part, digest_of
from streamproc.shards.scratch import Blob

CHUNK_SIZE = 512 * 1024  # well below Kafka's default limit for a batch
MANIFEST = "manifest"


class ChunkKey(NamedTuple):
    """The key of one changelog record."""

    partition: int
    sketch: str
    incarnation: str
    writer: str
    part: str
    digest: str
    chunk: int

    def __bytes__(self) -> bytes:
        return "|".join(map(str, self)).encode()

    @classmethod
    def parse(cls, key: bytes | None) -> "ChunkKey | None":
        """None for a key that streamproc did not write."""
        try:
            fields = (key or b"").decode().split("|")
            partition, sketch, *incarnation, writer, part, digest, chunk = fields
            return cls(
                int(partition), sketch, "|".join(incarnation), writer, part, digest, int(chunk)
            )
        except ValueError:
            return None

    def shard(self, topic: str) -> ShardId:
        return ShardId(self.sketch, topic, self.partition, self.incarnation)


class Chunk(NamedTuple):
    """The value of one changelog record: a piece of a blob, which is read only when needed."""

    blob: Blob
    start: int = 0

    @property
    def size(self) -> int:
        return min(len(self.blob) - self.start, CHUNK_SIZE)

    def __bytes__(self) -> bytes:
        return self.blob.read(self.start, self.start + CHUNK_SIZE)


def split(shard: ShardId, writer: str, parts: Mapping[str, Part]) -> dict[ChunkKey, Chunk]:
    """The changelog records that hold these parts."""
    prefix = shard.partition, shard.sketch, shard.incarnation, writer
    return {
        ChunkKey(*prefix, name, part.digest, start // CHUNK_SIZE): Chunk(part.blob, start)
        for name, part in parts.items()
        for start in range(0, part.size, CHUNK_SIZE)
    }


def manifest_part(checkpoint: Checkpoint) -> dict[str, Part]:
    """The manifest as a part to `split`.

    Manifests that name the same parts get the same key, so that compaction removes the older one
    without a tombstone.
    """
    header, toc = checkpoint.header, checkpoint.manifest.toc
    named = f"{toc.base}{toc.journal.first}{toc.journal.last}".encode()
    key = digest_of(named if len(header) <= CHUNK_SIZE else header)[:16]
    return {MANIFEST: Part(key, Blob(header))}


def join(records: Mapping[ChunkKey, SupportsBytes]) -> Iterator[Checkpoint | DamagedError]:
    """Each checkpoint that has a manifest among one shard's records, or what is wrong with it."""
    pieces: dict[tuple[str, str, str], list[SupportsBytes]] = defaultdict(list)
    for key in sorted(records):
        pieces[key.writer, key.part, key.digest].append(records[key])

    def find(writer: str, name: str, digest: str) -> Part:
        return Part.checked(
            name, digest, b"".join(map(bytes, pieces.get((writer, name, digest), ())))
        )

    for (writer, part, _), header in pieces.items():
        if part == MANIFEST:
            try:
                manifest = Manifest.from_bytes(b"".join(map(bytes, header)))
                yield Checkpoint.assemble(manifest, partial(find, writer))
            except DamagedError as error:
                yield error
