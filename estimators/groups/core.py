"""The counts of every group of one stream."""

import threading
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.narrow import lookup_of
from estimators.groups import serial
from estimators.groups.bounded import bounded_summary
from estimators.groups.distinct import Evicted, Sampled
from estimators.groups.group import Group
from estimators.groups.group_index import FLOOR, KEPT_GROUPS, MAX_GROUPS, RECORDS, TOTAL, GroupIndex
from estimators.groups.overflow import FrozenOverflow, OverflowShape, as_tokens, tightened
from estimators.groups.pairs import PairEntries, Pairs, pair_keys
from estimators.groups.sharing import SHARD_ROOM, Room, choose
from estimators.models.arguments import as_counts
from estimators.models.model import Summary
from estimators.sketch.checks import as_weights, check_room, exact_sum, whole_number
from estimators.sketch.core import Sketch
from estimators.sketch.tokens import Token, Tokens


class GroupTotal(NamedTuple):
    """One line of the list of groups."""

    name: bytes
    total: int
    records: int
    missed: int
    """The most that `total` can lack: 0 unless there have been more than MAX_GROUPS groups."""


class Groups:
    """Counts each token under the group of its record.

    Pairs of a group and a token are counted exactly in one table. When that is full, the groups
    with the most entries give up their lightest, so a small group stays exact beside a huge one.
    What they give up goes to one sketch, of the size and seed of `like`. A cut follows from the
    records so far alone, so batches do not matter. Threads may share it.

    >>> groups = Groups(Sketch(width=1024))
    >>> groups.update(["/a", "/b", "/a", "/c"], ["acme", "acme", "acme", "zed"])
    >>> acme = groups.group("acme")
    >>> acme.total, acme.estimate(["/a", "/c"]).estimate.tolist(), acme.fit().top(1)
    (3, [2, 0], Ranking(tokens=[b'/a'], complete=True))
    """

    def __init__(self, like: Sketch, room: Room = SHARD_ROOM) -> None:
        if not isinstance(like, Sketch):
            raise TypeError(f"like must be a Sketch, not {type(like).__name__}")
        shared = whole_number("room.shared", room[0], 0, 2**24)
        each = whole_number("room.each", room[1], 1, 2**13)
        self._take(serial.State(OverflowShape.of(like), Room(shared, each), GroupIndex(), Pairs()))

    def _take(self, state: serial.State) -> None:
        self._shape, self._room, self._group_index, self._pairs = state[:4]
        self._overflow, self._total, self._records = state.overflow, state.total, state.records
        self._evicted = state.evicted
        self._frozen: FrozenOverflow | None = None
        self._lock = threading.Lock()

    def __len__(self) -> int:
        """The number of groups that are held."""
        return len(self._group_index)

    @property
    def total(self) -> int:
        """Tokens counted, with their weights, in all groups."""
        return self._total

    @property
    def records(self) -> int:
        return self._records

    @property
    def floor(self) -> int:
        """The most tokens that a group which is not held can have."""
        return self._group_index.missed

    @property
    def nbytes(self) -> int:
        group_index, overflow = self._group_index, self._overflow
        groups = (
            group_index.hashes.nbytes
            + group_index.figures.nbytes
            + sum(map(len, group_index.names))
        )
        pairs = self._pairs.nbytes + self._evicted.nbytes
        return groups + pairs + (0 if overflow is None else overflow.nbytes)

    @property
    def sampled(self) -> Sampled:
        """What `most_distinct` ranks the groups by."""
        with self._lock:
            group_index, (_, keys, owners, _) = self._group_index, self._pairs.entries()
            return Sampled(
                group_index.names, group_index.hashes, keys.copy(), owners.copy(), self._evicted
            )

    def update(
        self,
        tokens: Iterable[Token] | Tokens,
        names: Iterable[Token] | Tokens,
        lengths: ArrayLike | None = None,
        *,
        counts: Iterable[Any] | None = None,
    ) -> None:
        """Count records: record i belongs to the group `names[i]`, and has `lengths[i]` tokens.

        Without `lengths` each record has one token. `counts` are the tokens' weights. A refused
        batch changes nothing.
        """
        batch, groups = Tokens.of(tokens), Tokens.of(names)
        edges = record_edges(lengths, len(groups), len(batch))
        if counts is not None:
            weights = as_weights(counts, len(batch))
            batch, edges = batch.weighted(weights), np.append(0, np.cumsum(weights > 0))[edges]
        seed, added = self._shape.seed, batch.total
        hashes = groups.hashes(seed)
        keys = pair_keys(batch.hashes(seed), np.repeat(hashes, np.diff(edges)))
        with self._lock:
            check_room(self._total, added)
            first = 0
            while first < len(groups):
                indices = self._group_index.admit(groups, hashes, first, MAX_GROUPS)
                run = edges[first : first + len(indices) + 1]
                part = slice(run[0], run[-1])
                self._count(batch.take(part), keys[part], indices, np.diff(run))
                first += len(indices)
                if first < len(groups):
                    self._drop_groups(KEPT_GROUPS)
            self._total += added
            self._records += len(groups)
            self._frozen = None

    def listing(self) -> list[GroupTotal]:
        """The groups that are held, largest first."""
        with self._lock:
            rows = zip(self._group_index.names, self._group_index.figures.tolist(), strict=True)
            totals = [GroupTotal(name, *figures[:FLOOR]) for name, figures in rows]
        return sorted(totals, key=lambda group: (-group.total, group.name))

    def group(self, name: Token) -> Group:
        """One group as it is now. One that was never seen is empty."""
        key = Tokens.of([name]).hashes(self._shape.seed)
        with self._lock:
            index, entries = self._group_index.find(key[0]), self._pairs.entries()
            own = entries.take(np.flatnonzero(entries.owners == index))
            figures = (
                self._group_index.unheld if index is None else self._group_index.figures[index]
            )
            overflow = self._frozen_overflow()
            return Group(key, self._shape.seed, index, figures, own, overflow, self._evicted)

    def estimate(
        self, tokens: Iterable[Token] | Tokens, names: Iterable[Token] | Tokens
    ) -> Summary:
        """The count of `tokens[i]` in the group `names[i]`, for many groups at once."""
        groups = Tokens.of(names).hashes(self._shape.seed)
        keys = pair_keys(Tokens.of(tokens).hashes(self._shape.seed), groups)
        with self._lock:
            group_index, entries, found = (
                self._group_index,
                self._pairs.entries(),
                self._pairs.find(keys),
            )
            floors = lookup_of(
                group_index.hashes, group_index.figures[:, FLOOR], group_index.floor
            )(groups)
            known = np.append(entries.tokens.weights[: len(entries.keys)], 0)[found]
            bounds, overflow = (
                np.where(found < 0, floors, np.append(entries.before, 0)[found]),
                self._frozen_overflow(),
            )
        fitted = overflow.fit("nggp", "stream", {})
        return bounded_summary(fitted, as_tokens(keys), known, bounds, 0.95, None)

    def exact_counts(self) -> Callable[[Hashes], Integers] | None:
        """A frozen lookup by `pair_keys`; None unless every pair is counted exactly."""
        with self._lock:
            entries = self._pairs.entries()
            return (
                lookup_of(entries.keys, entries.tokens.weights) if self._overflow is None else None
            )

    def merge(self, other: "Groups") -> None:
        """Add `other` in place. This one keeps its own room."""
        if not isinstance(other, Groups):
            raise TypeError(f"other must be a Groups, not {type(other).__name__}")
        if other._shape != self._shape:
            raise ValueError(
                f"cannot merge groups of {other._shape} into groups of {self._shape}: "
                "size and seed must agree"
            )
        if type(other) is not type(self):
            raise ValueError(f"cannot merge {type(other).__name__} into {type(self).__name__}")
        other = other.copy() if other is self else other
        first, second = sorted((self, other), key=id)  # one order, so that no two merges deadlock
        with first._lock, second._lock:
            check_room(self._total, other._total)
            indices, our_floors, their_floors = self._group_index.merge(other._group_index)
            theirs = other._pairs.entries()
            theirs = theirs._replace(owners=indices[theirs.owners])
            self._pairs.merge(theirs, our_floors, their_floors)
            if len(other._evicted.limits):
                self._sample(other._evicted.moved(indices, len(self._group_index)))
            if other._overflow is not None:
                self._writable_overflow().merge(other._overflow)
            if len(self._group_index) > MAX_GROUPS:
                self._drop_groups(MAX_GROUPS)
            self._cut_if_full()
            self._total += other._total
            self._records += other._records
            self._frozen = None

    def copy(self) -> Self:
        with self._lock:
            overflow = None if self._overflow is None else self._overflow.copy()
            state = self._state()._replace(
                group_index=self._group_index.copy(), pairs=self._pairs.copy(), overflow=overflow
            )
        return self._of(state)

    def to_bytes(self) -> bytes:
        """Versioned, compressed and checksummed. The same records give the same bytes."""
        with self._lock:
            return serial.encode(self._state())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError for damaged bytes, and its subclass NewerFormatError for newer ones."""
        return cls._of(serial.decode(data))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Groups: {self._total:,} tokens in {len(self):,} groups, {self._shape}>"

    def _count(self, tokens: Tokens, keys: Hashes, indices: Integers, lengths: Integers) -> None:
        """Count a run of records whose groups are all held."""
        figures, owners = self._group_index.figures, np.repeat(indices, lengths)
        figures[:, RECORDS] += np.bincount(indices, minlength=len(figures))
        if len(tokens.weights) == 1:
            np.add.at(figures[:, TOTAL], indices, lengths * tokens.weights[0])
        else:
            np.add.at(figures[:, TOTAL], owners, tokens.weights)
        shared, each, done = 2 * self._room.shared, 2 * self._room.each, 0
        while done < len(keys):
            floors = figures[:, FLOOR].copy()
            done = self._pairs.add(tokens, keys, owners, floors, done, shared, each)
            self._cut_if_full()

    def _cut_if_full(self) -> None:
        room = self._room.shared + self._room.each * self._pairs.groups
        if self._pairs.places <= 2 * room:
            return
        entries = self._pairs.entries()
        entries = entries._replace(before=tightened(entries.before, entries.keys, self._overflow))
        bounds = entries.tokens.weights + entries.before
        stays = choose(entries.owners, bounds, entries.places, room)
        gone = ~stays
        weights = entries.tokens.weights
        self._sample(Evicted(entries.keys[gone], entries.owners[gone], weights[gone]))
        self._pairs.fill(self._evict(entries, stays))
        self._cut_if_full()  # the room shrinks if a group is left with no entry

    def _drop_groups(self, kept: int) -> None:
        leaving, entries = self._group_index.largest()[kept:], self._pairs.entries()
        entries = self._evict(entries, ~np.isin(entries.owners, leaving))
        indices = self._group_index.drop(leaving)
        indices[leaving] = -1
        self._pairs.fill(entries._replace(owners=indices[entries.owners]))
        if len(self._evicted.limits):
            self._evicted = self._evicted.moved(indices, len(self._group_index))
        self._cut_if_full()

    def _sample(self, evicted: Evicted) -> None:
        groups = len(self._group_index)
        room = self._room.shared + self._room.each * groups
        self._evicted = self._evicted.added(evicted, groups, room)

    def _evict(self, entries: PairEntries, stays: NDArray[np.bool_]) -> PairEntries:
        """Move the other entries' counts to the overflow, and raise their groups' floors."""
        gone = entries.take(np.flatnonzero(~stays))
        if len(gone.keys):
            counts = gone.tokens.weights
            self._writable_overflow().update(as_tokens(gone.keys).weighted(counts))
            np.maximum.at(self._group_index.figures[:, FLOOR], gone.owners, counts + gone.before)
        return entries.take(np.flatnonzero(stays))

    def _frozen_overflow(self) -> FrozenOverflow:
        if self._frozen is None:
            overflow = Sketch(64, 1, audit=0) if self._overflow is None else self._overflow.copy()
            self._frozen = FrozenOverflow(overflow)
        return self._frozen

    def _writable_overflow(self) -> Sketch:
        if self._overflow is None:
            self._overflow = self._shape.empty()
        return self._overflow

    def _state(self) -> serial.State:
        return serial.State(
            self._shape, self._room, self._group_index, self._pairs,
            self._overflow, self._total, self._records, self._evicted,
        )  # fmt: skip

    @classmethod
    def _of(cls, state: serial.State) -> Self:
        groups = cls.__new__(cls)
        groups._take(state)
        return groups


def record_edges(lengths: ArrayLike | None, records: int, tokens: int) -> Integers:
    """Where each record's tokens start, and where the last one's end."""
    if lengths is None:
        if records != tokens:
            raise ValueError(
                f"names has {records:,} entries for {tokens:,} tokens; give one for each token, "
                "or one for each record and the records' lengths"
            )
        return np.arange(records + 1)
    sizes = as_counts("lengths", lengths)
    if sizes.shape != (records,):
        raise ValueError(f"lengths has the shape {sizes.shape} for {records:,} names")
    if (total := exact_sum(sizes)) != tokens:
        raise ValueError(f"lengths sum to {total:,}, but there are {tokens:,} tokens")
    return np.append(0, np.cumsum(sizes))


def warm_up() -> None:
    """Load or compile every loop that groups use."""
    groups = Groups(Sketch(16, audit=0), Room(0, 1))
    groups.update(["a", "b", "c"], ["g", "g", "g"])
    groups.merge(groups)
