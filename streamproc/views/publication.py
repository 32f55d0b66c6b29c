"""The manifest of a sketch's stored sum, from which every worker makes its views."""

import msgspec

from streamproc.shards.contents import Outline
from streamproc.shards.definition import Definition
from streamproc.shards.journal import STAMP_SIZE
from streamproc.shards.layout import Layout
from streamproc.shards.panes import Panes
from streamproc.shards.parts import DamagedError, Envelope

FORMAT = 3

_ENVELOPE = Envelope("view", b"SPVW", FORMAT)


class Publication(msgspec.Struct, frozen=True):
    """The sum is stored as a shard is: a base and a journal. This names its parts."""

    definition: Definition
    panes: Panes | None
    panes_since: float
    finer_since: dict[int, float]
    """The latest horizon that the registration or any shard has, in seconds."""
    outline: Outline
    stamps: bytes
    """Those of the shards that were summed, end to end, so that the next leader can go on."""
    earlier: tuple[Definition, ...] = ()
    """The definitions of the frozen revisions."""
    stop_words: dict[int, list[str]] = {}
    """By revision, if there are several."""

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
