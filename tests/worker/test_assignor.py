import random
from types import SimpleNamespace

import pytest

from streamproc.settings import Settings
from streamproc.worker.consuming.assignor import Assignor, Member

SETTINGS = Settings(app_id="app")


def rebalance(assignors, sizes, topics=("t", "app.t.changelog", "app.queries")):
    cluster = SimpleNamespace(
        partitions_for_topic=lambda t: range(sizes[t]) if t in sizes else None
    )
    members = {a.member.id: a.metadata(topics) for a in assignors}
    assignments = assignors[-1].assign(cluster, members)
    for assignor in assignors:
        assignment = assignments[assignor.member.id]
        assignor.on_assignment(assignment.decode(assignment.encode()))
    return {a.member.id: {tuple(tp) for tp in a.assigned_actives()} for a in assignors}


def worker(number, established=False):
    return Assignor(SETTINGS, Member(f"w{number}", number, established))


@pytest.mark.parametrize("seed", range(20))
def test_every_partition_has_one_owner_who_also_has_its_changelog(seed):
    rng, group = random.Random(seed), [worker(0)]
    for step in range(1, 15):
        group = [a for a in group if rng.random() < 0.8] + [worker(step)]
        sizes = {t: rng.randrange(12) for t in ("t", "app.t.changelog", "app.queries")}
        shares = rebalance(group, {topic: size for topic, size in sizes.items() if size})
        given = sorted(p for share in shares.values() for p in share)
        assert given == sorted((topic, p) for topic, size in sizes.items() for p in range(size))
        states = [{p for topic, p in share if topic != "app.queries"} for share in shares.values()]
        assert sum(map(len, states)) == max(sizes["t"], sizes["app.t.changelog"])
        for among in (range(sizes["t"]), range(sizes["t"], 12)):  # with traffic, and retired
            loads = [len(own.intersection(among)) for own in states]
            assert max(loads) - min(loads) <= 1


def test_a_newcomer_moves_no_partition_but_its_own():
    sizes, group = {"t": 12, "app.t.changelog": 12}, [worker(n) for n in range(3)]
    before = rebalance(group, sizes)
    after = rebalance([*group, worker(3)], sizes)
    assert all(after[id] < before[id] for id in before)
    assert len(after["w3"]) == 6


def test_a_newcomer_with_a_slow_clock_does_not_lead():
    group = [worker(5, established=True), worker(7, established=True), worker(1)]
    rebalance(group, {"t": 1})
    assert {assignor.leader for assignor in group} == {"w5"}
