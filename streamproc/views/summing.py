"""Sums of stored sketches, which read again only the groups that have changed."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from estimators import Sketch
from streamproc.shards.checkpoint import TOTAL, Manifest, digest_of
from streamproc.shards.panes import Panes

T = TypeVar("T")

_SHARDS_IN_GROUP = 16
_PANES_IN_GROUP = 16


class Leaf(NamedTuple):
    """One part of one checkpoint."""

    digest: str
    manifest: Manifest
    name: str


class Group(NamedTuple):
    digest: str
    members: Sequence["Group | Leaf"]

    @classmethod
    def of(cls, members: Iterable["Group | Leaf"], salt: str = "") -> "Group":
        members = list(members)
        return cls(digest_of(f"{salt}+{' '.join(m.digest for m in members)}".encode()), members)


def all_time(manifests: Iterable[Manifest]) -> Group:
    leaves = _leaves(manifests, TOTAL)
    groups = _grouped(leaves, lambda leaf: leaf.manifest.shard.partition // _SHARDS_IN_GROUP)
    return Group.of(map(Group.of, groups))


def window(manifests: Sequence[Manifest], panes: Panes, indices: range) -> Group:
    """Grouped by runs of panes, of which only the first and the last change as time goes by."""
    runs = _grouped(indices, lambda index: index // _PANES_IN_GROUP)
    filled = (filter(None, (_leaves(manifests, panes.name(i)) for i in run)) for run in runs)
    groups = (Group.of(map(Group.of, run)) for run in filled)
    return Group.of((group for group in groups if group.members), salt=str(panes.width))


class Summer:
    """Keeps the sums of the groups that its last call used."""

    def __init__(self, empty: Callable[[], Sketch]) -> None:
        self._empty = empty
        self._sums: dict[str, Sketch] = {}

    def sum(self, root: Group, load: Callable[[Leaf], Sketch]) -> Sketch:
        known, used = self._sums, {}

        def add_up(group: Group) -> Sketch:
            total = self._empty()
            for member in group.members:
                if isinstance(member, Leaf):
                    total.merge(load(member))
                    continue
                digest = member.digest
                used[digest] = known[digest] if digest in known else add_up(member)
                total.merge(used[digest])
            return total

        total = add_up(root)
        self._sums = used
        return total


def _leaves(manifests: Iterable[Manifest], name: str) -> list[Leaf]:
    return [Leaf(m.parts[name], m, name) for m in manifests if name in m.parts]


def _grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> Iterable[list[T]]:
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups.values()
