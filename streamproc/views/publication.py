"""The manifest of a sketch's stored sum, from which every worker makes its views."""

import msgspec

from streamproc.shards.contents import TableOfContents
from streamproc.shards.definition import Definition
from streamproc.shards.journal import STAMP_SIZE
from streamproc.shards.layout import Layout
from streamproc.shards.panes import Panes
from streamproc.shards.parts import DamagedError, Envelope

FORMAT = 3

_ENVELOPE = Envelope("view", b"SPVW", FORMAT)


class Publication(msgspec.Struct, frozen=True):
    """Names the parts of a sum, which is stored as a shard is: as a base and a journal."""

    definition: Definition
    panes: Panes | None
    panes_since: float
    finer_since: dict[int, float]
    """Unix seconds from which every shard has its panes: in any tier, and then by step."""
    toc: TableOfContents = msgspec.field(name="outline")
    stamps: bytes
    """The journal stamps of the summed shards, end to end. The next leader goes on from them."""
    earlier: tuple[Definition, ...] = ()
    """The definitions of the frozen revisions."""
    stop_words: dict[int, list[str]] = {}
    """Each revision's stop words, for queried tokens. Empty while there is one revision."""

    @property
    def layout(self) -> Layout:
        return Layout(self.definition, self.panes, summed=True, earlier=self.earlier)

    @property
    def members(self) -> set[bytes]:
        stamps = self.stamps
        return {stamps[at : at + STAMP_SIZE] for at in range(0, len(stamps), STAMP_SIZE)}

    def to_bytes(self) -> bytes:
        return _ENVELOPE.wrap(msgspec.msgpack.encode(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Publication":
        """Raises DamagedError."""
        try:
            return msgspec.msgpack.decode(_ENVELOPE.unwrap(data)[1], type=cls)
        except (ValueError, OverflowError, RecursionError, msgspec.DecodeError) as error:
            raise DamagedError(f"its manifest cannot be read: {error}") from None


def is_first_format(data: bytes) -> bool:
    """Format 1 stored each view, a window's too, as the bytes of its sketch."""
    return data.startswith(b"CMSK")
