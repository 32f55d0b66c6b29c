"""The stored counts of a shard or a view: a base, and a journal of what was counted since."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import assert_never

import msgspec

from streamproc.shards.journal import Journal
from streamproc.shards.panes import Grid, Pane
from streamproc.shards.parts import FROZEN_TOTAL, INDEX, TOTAL, DamagedError, FindPart, Kind, Part

_INDEX = msgspec.json.Decoder(dict[str, str])


class TableOfContents(msgspec.Struct, frozen=True, array_like=True):
    """Leads to the digest of every part, and stays small however many parts there are.

    The index names the panes, and each segment of the journal names the one before it.
    """

    base: dict[str, str]
    """The digests of the total and of the index. Format 1 had no index, but each pane here."""
    grid: Grid | None
    journal: Journal
    revision: int = 1
    """The revision that counted the journal and the parts in `grid`, but for frozen parts."""

    def digests(self, find: FindPart) -> dict[str, str]:
        """The digests of the totals and of every pane, by name."""
        found = {}
        for name, digest in self.base.items():
            match kind := Kind.of(name):
                case Kind.TOTAL:
                    found[TOTAL] = digest
                case Kind.PANE:
                    found[Pane.parse(name).name] = digest
                case Kind.INDEX:
                    found |= _read_index(find(name, digest))
                case Kind.JOURNAL:
                    raise DamagedError(f"its base has the part {name!r}")
                case _:
                    assert_never(kind)
        return found


@dataclass(frozen=True)
class Contents:
    """All the parts of some counts, with their table of contents."""

    toc: TableOfContents
    parts: Mapping[str, Part]

    @classmethod
    def empty(cls, origin: bytes, grid: Grid | None, revision: int = 1) -> "Contents":
        return cls(TableOfContents({}, grid, Journal.starting(origin), revision), {})

    @classmethod
    def assemble(cls, toc: TableOfContents, find: FindPart) -> "Contents":
        """Raises DamagedError unless every part is found."""
        named = toc.base | toc.digests(find)
        parts = {name: find(name, digest) for name, digest in named.items()}
        return cls(toc, parts | dict(toc.journal.segments(find)))

    @classmethod
    def of(
        cls,
        base: Mapping[str, Part],
        grid: Grid | None,
        revision: int,
        journal: Journal,
        segments: Mapping[str, Part],
    ) -> "Contents":
        """Indexes the totals and panes in `base`, and keeps the `segments` that `journal` names."""
        roots = {name: part for name, part in base.items() if name == TOTAL}
        if panes := {name: part.digest for name, part in base.items() if name not in roots}:
            roots[INDEX] = Part.of(msgspec.json.encode(panes, order="sorted"))
        digests = {name: part.digest for name, part in roots.items()}
        toc = TableOfContents(digests, grid, journal, revision)
        return cls(toc, {**base, **roots, **{name: segments[name] for name in journal.names}})

    @property
    def base(self) -> dict[str, Part]:
        """The totals and the panes."""
        return {n: part for n, part in self.parts.items() if Kind.of(n) in (Kind.TOTAL, Kind.PANE)}

    def find(self, name: str, digest: str) -> Part:
        part = self.parts.get(name)
        if part is None or part.digest != digest:
            raise DamagedError(f"its part {name!r} is missing or fails its checksum")
        return part

    def changes_from(self, old: TableOfContents, find: FindPart) -> tuple[list[str], list[str]]:
        """The parts to delete from a store that holds `old`, and then those to write there."""
        new, outdated = self.toc, list[str]()
        if old.base == new.base:
            lacking = []
        else:
            held = old.base | old.digests(find)
            named = new.base | {name: part.digest for name, part in self.base.items()}
            outdated = [name for name, digest in held.items() if named.get(name) != digest]
            lacking = [name for name, digest in named.items() if held.get(name) != digest]
        if (old.journal.first, old.journal.last) == (new.journal.first, new.journal.last):
            return outdated, lacking
        had, has = old.journal.names, new.journal.names
        # Each segment holds the digest of the one before, so if the newest of the old segments is
        # unchanged, they all are.
        newest = self.parts.get(had[-1]) if had else None
        same = set(had) & set(has) if newest and newest.digest == old.journal.last else set()
        outdated += [name for name in had if name not in same]
        return outdated, lacking + [name for name in has if name not in same]


def _read_index(part: Part) -> dict[str, str]:
    try:
        digests = _INDEX.decode(part.data)
    except (ValueError, msgspec.DecodeError) as error:
        raise DamagedError(f"its index cannot be read: {error}") from None
    return {
        name if FROZEN_TOTAL.fullmatch(name) else Pane.parse(name).name: digest
        for name, digest in digests.items()
    }
