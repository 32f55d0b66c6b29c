"""What one part counts: a sketch, and beside it the groups and the number of records."""

import struct
from dataclasses import dataclass

from estimators import Sketch
from estimators.groups import Groups
from estimators.ranges import load_groups, load_sketch
from estimators.sketch.serial import NewerFormatError
from streamproc.errors import IncompatibleError
from streamproc.records.batch import Rows
from streamproc.shards.parts import DamagedError
from streamproc.shards.rows import in_groups

_MAGIC = b"SPCT"
_HEADER = struct.Struct("<4sqQ")  # the magic, the records or -1, and the sketch's length


@dataclass
class Counts:
    """The counts of all time, or of one pane."""

    sketch: Sketch
    groups: Groups | None = None
    """None without `group_by`."""
    records: int | None = None
    """How many records were counted. None without `once_per_record`."""

    def add(self, rows: Rows) -> None:
        self.sketch.update(rows.tokens, lengths=rows.sizes)
        if self.groups is not None and rows.groups is not None:
            for run in in_groups(rows):
                self.groups.update(*run)
        if self.records is not None:
            self.records += len(rows)

    def merge(self, other: "Counts") -> None:
        self.sketch.merge(other.sketch)
        if self.groups is not None and other.groups is not None:
            self.groups.merge(other.groups)
        if self.records is not None:
            self.records += other.records or 0

    def copy(self) -> "Counts":
        groups = None if self.groups is None else self.groups.copy()
        return Counts(self.sketch.copy(), groups, self.records)

    def to_bytes(self) -> bytes:
        """Without groups or records these are the sketch's own bytes, as in format 1."""
        sketch = self.sketch.to_bytes()
        if self.groups is None and self.records is None:
            return sketch
        header = _HEADER.pack(_MAGIC, -1 if self.records is None else self.records, len(sketch))
        return header + sketch + (b"" if self.groups is None else self.groups.to_bytes())

    @classmethod
    def from_bytes(cls, data: bytes, *, groups: bool = True) -> "Counts":
        """Raises DamagedError. With `groups=False` the groups are not decoded, which is quicker."""
        try:
            if not data.startswith(_MAGIC):
                return cls(load_sketch(data))
            _, records, size = _HEADER.unpack_from(data)
            sketch, rest = data[_HEADER.size : _HEADER.size + size], data[_HEADER.size + size :]
            return cls(
                load_sketch(sketch),
                load_groups(rest) if rest and groups else None,
                None if records < 0 else records,
            )
        except NewerFormatError as error:
            raise IncompatibleError(f"cannot read what is stored: {error}") from None
        except (ValueError, struct.error) as error:
            raise DamagedError(str(error)) from None
