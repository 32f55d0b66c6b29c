"""Shares partitions among the workers of a group, and names its leader.

Faust's assignor refuses a changelog whose partition count differs from its source's, which is the
state after partitions are added, and wherever the changelog may not be created or grown.
"""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)
from faust.types import TP

from streamproc.settings import Settings


class Member(msgspec.Struct):
    """What a worker tells the group about itself."""

    id: str
    started: float
    established: bool = False
    """Whether the worker has confirmed that it uses the same database as the group's leader."""
    owned: dict[str, set[int]] = {}


def share(
    partitions: Mapping[str, range], takers: Mapping[str, Mapping[str, set[int]]]
) -> dict[str, dict[str, set[int]]]:
    """Each member's partitions by topic: even within a topic, and moving as few as that allows.

    `takers` has, for each topic, the members that read it and what they own of it now.
    """
    shares: dict[str, dict[str, set[int]]] = {}
    load: Counter[str] = Counter()
    for topic in sorted(partitions):
        owned, free = takers[topic], set(partitions[topic])
        least, extra = divmod(len(free), len(owned))
        order = sorted(owned, key=lambda m: (len(owned[m] & free) <= least, load[m], m))
        quota = {member: least + (rank < extra) for rank, member in enumerate(order)}
        kept = {member: _take(free, owned[member], quota[member]) for member in order}
        for member, mine in kept.items():
            mine |= _take(free, free, quota[member] - len(mine))
            shares.setdefault(member, {})[topic] = mine
            load[member] += len(mine)
    return shares


def _take(free: set[int], wanted: set[int], most: int) -> set[int]:
    taken = set(sorted(free & wanted)[:most])
    free -= taken
    return taken


class Assignor:
    """The assignor that aiokafka and Faust call. Partition n and its changelog stay together."""

    name = "streamproc"
    version = 0

    def __init__(self, settings: Settings, member: Member) -> None:
        self.member = member
        self.leader: str | None = None
        """The id of the oldest established worker."""
        self.delay = 0.0
        """Seconds by which an assignment of several members is held back."""
        self._settings = settings
        self._assigned: set[TP] = set()

    def metadata(self, topics: Iterable[str]) -> Any:
        return ConsumerProtocolMemberMetadata(0, sorted(topics), msgspec.json.encode(self.member))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        if len(members) > 1:
            time.sleep(self.delay)
        said = {id: msgspec.json.decode(m.user_data, type=Member) for id, m in members.items()}
        takers: dict[str, dict[str, set[int]]] = {}
        for id, member in members.items():
            changelogs = set(map(self._settings.changelog_topic, member.subscription))
            for topic in set(member.subscription) - changelogs:
                takers.setdefault(topic, {})[id] = said[id].owned.get(topic, set())

        def pair(topic: str) -> dict[str, set[int]]:
            names = topic, self._settings.changelog_topic(topic)
            return {name: set(cluster.partitions_for_topic(name) or ()) for name in names}

        # A topic made anew with fewer partitions leaves shards that need an owner, but no work.
        sizes = {topic: [len(existing) for existing in pair(topic).values()] for topic in takers}
        live = share({topic: range(size) for topic, (size, _) in sizes.items()}, takers)
        retired = share({topic: range(*both) for topic, both in sizes.items()}, takers)
        leader = min(said.values(), key=lambda m: (not m.established, m.started, m.id))
        assignments = {}
        for id, work in live.items():
            shares = {topic: mine | retired[id][topic] for topic, mine in work.items()}
            partitions = [
                (name, sorted(existing & mine))
                for topic, mine in shares.items()
                for name, existing in pair(topic).items()
                if existing & mine
            ]
            news = msgspec.json.encode(_News(leader.id, shares))
            assignments[id] = ConsumerProtocolMemberAssignment(0, partitions, news)
        return assignments

    def on_assignment(self, assignment: Any) -> None:
        news = msgspec.json.decode(assignment.user_data, type=_News)
        self.leader, self.member.owned = news.leader, news.owned
        self._assigned = {TP(*partition) for partition in assignment.partitions()}

    def assigned_actives(self) -> set[TP]:
        return self._assigned

    def assigned_standbys(self) -> set[TP]:
        return set()


class _News(msgspec.Struct):
    """What the group tells a worker."""

    leader: str
    owned: dict[str, set[int]]
