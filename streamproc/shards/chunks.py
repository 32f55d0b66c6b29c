"""Checkpoints as changelog records.

A key is `partition|sketch|incarnation|writer|part|digest|chunk`. A writer is one tenure of one
slot, so no owner ever overwrites, or builds on, a record of another's.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from streamproc.shards.checkpoint import Checkpoint, DamagedError, Manifest, ShardId

CHUNK_SIZE = 512 * 1024  # well below Kafka's default limit for a batch
MANIFEST = "manifest"


class ChunkKey(NamedTuple):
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


def split(checkpoint: Checkpoint, writer: str) -> dict[ChunkKey, memoryview]:
    """The records of a checkpoint, with the manifest last."""
    id = checkpoint.manifest.shard
    header = checkpoint.header
    blobs = {**checkpoint.parts, MANIFEST: (header[-16:].decode(), header)}
    return {
        ChunkKey(id.partition, id.sketch, id.incarnation, writer, name, digest, chunk): piece
        for name, (digest, data) in blobs.items()
        for chunk, piece in enumerate(_pieces(data))
    }


def join(records: Mapping[ChunkKey, bytes]) -> Iterator[Checkpoint | DamagedError]:
    """Each checkpoint that has a manifest among one shard's records, or what is wrong with it."""
    pieces: dict[tuple[str, str, str], list[bytes]] = defaultdict(list)
    for key in sorted(records):
        pieces[key.writer, key.part, key.digest].append(records[key])
    for (writer, part, _), header in list(pieces.items()):
        if part == MANIFEST:
            try:
                manifest = Manifest.from_bytes(b"".join(header))
                parts = {n: b"".join(pieces[writer, n, d]) for n, d in manifest.parts.items()}
                yield Checkpoint.assemble(manifest, parts)
            except DamagedError as error:
                yield error


def _pieces(data: bytes) -> Iterable[memoryview]:
    view = memoryview(data)
    return (view[start : start + CHUNK_SIZE] for start in range(0, len(data), CHUNK_SIZE))
