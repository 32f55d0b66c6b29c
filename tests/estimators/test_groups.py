import pickle
import zlib
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import ESTIMATORS, Sketch
from estimators.groups import MAX_GROUPS, PANE_ROOM, Groups, Room, core
from estimators.sketch.serial import NewerFormatError
from estimators.sketch.tokens import Tokens

LIKES = [
    pytest.param(lambda: Sketch(512), id="width"),
    pytest.param(lambda: Sketch(memory="16KiB"), id="memory"),
]


def zipf(size, seed, exponent=1.3):
    return list(map(str, np.random.default_rng(seed).zipf(exponent, size).tolist()))


def counted(records, like, room=Room(2, 2), cuts=()):  # noqa: B008
    """Records are (group, [(token, weight), ...]). The groups go through bytes at each cut."""
    groups = Groups(like, room)
    for start, stop in pairwise([0, *sorted(cuts), len(records)]):
        batch = records[start:stop]
        pairs = [pair for _, own in batch for pair in own]
        names, lengths = [name for name, _ in batch], [len(own) for _, own in batch]
        groups.update([t for t, _ in pairs], names, lengths, counts=[w for _, w in pairs])
        groups = Groups.from_bytes(groups.to_bytes()) if cuts else groups
    return groups


words = st.builds(str.__mul__, st.sampled_from("abcdefgh"), st.sampled_from([0, 1, 2, 127, 700]))
weighted = st.lists(st.tuples(words, st.sampled_from([0, 1, 1, 5, 2**40])), max_size=6)
streams = st.lists(st.tuples(st.sampled_from(["", *"uvwxyz"]), weighted), max_size=30)


@pytest.fixture(scope="class")
def four_groups():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(core, "MAX_GROUPS", 4)
        patch.setattr(core, "KEPT_GROUPS", 3)
        yield


@pytest.mark.slow
@pytest.mark.usefixtures("four_groups")
@pytest.mark.parametrize("like", LIKES)
class TestAnyStream:
    @settings(max_examples=60, deadline=None, derandomize=True)
    @given(streams, st.lists(st.integers(0, 30), min_size=1, max_size=4))
    def test_batches_and_round_trips_leave_no_trace(self, like, records, cuts):
        assert counted(records, like(), cuts=cuts).to_bytes() == counted(records, like()).to_bytes()

    @settings(max_examples=40, deadline=None, derandomize=True)
    @given(st.lists(streams, min_size=1, max_size=3))
    def test_every_stated_bound_holds_after_merges(self, like, shards):
        groups, exact = Groups(like(), Room(4, 2)), {}
        for records in shards:
            groups.merge(counted(records, like()))
            for name, own in records:
                for token, weight in own:
                    exact.setdefault(name, Counter())[token.encode()] += weight
        assert groups.total == sum(counts.total() for counts in exact.values())
        assert groups.records == sum(map(len, shards))
        for name, counts in exact.items():
            group, tokens = groups.group(name), list(counts)
            assert group.total <= counts.total() <= group.total + group.missed
            fitted = group.fit("cms")
            assert (fitted.summarize(tokens).count_min >= list(counts.values())).all()
            assert {t for t in tokens if counts[t] > group.top_floor} <= set(group.candidates())
            listed, complete = fitted.top(2)
            rest = [counts[t] for t in tokens if t not in listed]
            if complete:
                weakest = min(counts[t] for t in listed) if len(listed) == 2 else 0
                assert max(rest, default=0) <= weakest


@pytest.mark.parametrize("like", LIKES)
def test_a_small_group_is_exact_beside_a_huge_one(like):
    huge, small = zipf(200_000, 1, 1.1), zipf(2000, 2)
    groups = Groups(like(), PANE_ROOM)
    for part in range(20):
        groups.update(huge[part::20], ["huge"], [10_000])
        groups.update(small[part::20], ["small"] * 100)
    exact, group = Counter(small), groups.group("small")
    summary = group.estimate([*exact, "absent"])
    assert summary.lower.tolist() == summary.upper.tolist() == [*exact.values(), 0]
    assert group.fit().top(5) == ([t.encode() for t, _ in exact.most_common(5)], True)
    assert groups.group("huge").top_floor > 0
    assert groups.listing() == [(b"huge", 200_000, 20, 0), (b"small", 2000, 2000, 0)]


@pytest.fixture(scope="module", params=LIKES)
def crowded(request):
    """A thousand groups of falling size on four shards, and each group's exact counts."""
    rng, shares = np.random.default_rng(3), 1 / np.arange(1, 1001)
    names, tokens = rng.choice(1000, 400_000, p=shares / shares.sum()), zipf(400_000, 4, 1.2)
    groups = Groups(request.param(), PANE_ROOM)
    for part in range(4):
        shard = Groups(request.param(), PANE_ROOM)
        shard.update(tokens[part::4], names[part::4])
        groups.merge(shard)
    tokens = np.array(tokens)
    return groups, {name: Counter(tokens[names == name].tolist()) for name in (0, 5, 50, 500)}


@pytest.mark.slow
def test_intervals_cover_in_groups_of_every_size(crowded):
    groups, exact = crowded
    for name, counts in exact.items():
        asked = np.random.default_rng(5).choice(list(counts.elements()), 300).tolist()
        summary, true = groups.group(name).estimate(asked), [counts[t] for t in asked]
        assert np.mean((summary.lower <= true) & (true <= summary.upper)) > 0.9
        assert groups.group(name).total == counts.total()


@pytest.mark.slow
def test_a_shorter_list_is_the_start_of_a_longer_one(crowded):
    groups, exact = crowded
    fitted = groups.group(5).fit()
    longest = fitted.top(10_000)
    assert not longest.complete
    assert all(fitted.top(k).tokens == longest.tokens[:k] for k in (1, 7, 30))
    assert (np.diff(fitted.summarize(longest.tokens).estimate) <= 0).all()
    assert fitted.top(3) == ([t.encode() for t, _ in exact[5].most_common(3)], True)


@pytest.mark.parametrize("estimator", ["nggp", "dp"])
@pytest.mark.slow
def test_summaries_agree_with_posteriors(crowded, estimator):
    groups, exact = crowded
    fitted, tokens = groups.group(0).fit(estimator), list(exact[0])[:60]
    summary = fitted.summarize(tokens, 0.9, threshold=20)
    for i, posterior in enumerate(map(fitted.posterior, tokens)):
        assert (summary.lower[i], summary.upper[i]) == posterior.interval(0.9)
        assert summary.count_min[i] == posterior.count_min
        assert summary.mean[i] == pytest.approx(posterior.mean)
        assert summary.p_above[i] == pytest.approx(posterior.p_above(20))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_reads_an_exact_group_and_an_unknown_one(estimator):
    groups = Groups(Sketch())
    groups.update(["a", "a", "b"], ["g", "g", "h"])
    assert groups.group("g").estimate(["a", "b"], estimator).estimate.tolist() == [2, 0]
    unknown = groups.group("x")
    assert (unknown.held, unknown.total, unknown.missed) == (False, 0, 0)
    assert unknown.fit(estimator).top(3) == ([], True)


def test_past_the_limit_large_groups_stay_and_the_others_say_what_they_lack():
    groups = Groups(Sketch(4096))
    groups.update(["t"] * MAX_GROUPS, range(MAX_GROUPS))
    assert (len(groups), groups.floor) == (MAX_GROUPS, 0)
    for start in range(MAX_GROUPS, 10 * MAX_GROUPS, 100):
        groups.update(["t"] * 150, [*range(start, start + 100), *["late"] * 50])
    assert len(groups) <= MAX_GROUPS
    assert groups.listing()[0][:2] == (b"late", 9000)
    dropped = groups.group(MAX_GROUPS + 5)
    assert (dropped.held, dropped.total) == (False, 0)
    assert 1 <= dropped.missed == groups.floor < 50
    assert dropped.estimate(["t"]).count_min[0] >= 1
    assert not dropped.fit().top(1).complete


def test_memory_starts_small_and_stops_growing():
    groups = Groups(Sketch(1024), PANE_ROOM)
    groups.update(["a", "b"], ["g", "h"])
    assert groups.nbytes < 8000
    assert len(groups.to_bytes()) < 250
    for part in range(10):
        ids = np.arange(part * 20_000, (part + 1) * 20_000)
        groups.update(ids, ids % 10)
        assert groups.nbytes < 600_000


def test_copies_and_readers_do_not_follow_later_counts():
    groups = Groups(Sketch(64), Room(1, 1))
    groups.update(list("aaabcdefg"), ["g"], [9])
    before, copy, reader = groups.to_bytes(), groups.copy(), groups.group("g")
    groups.merge(groups)
    groups.update(list("axyz"), list("ggnn"))
    assert copy.to_bytes() == pickle.loads(pickle.dumps(copy)).to_bytes() == before
    assert reader.estimate(["a"]).estimate[0] == 3
    assert groups.group("g").estimate(["a"]).estimate[0] == 7


def test_one_weight_stands_for_all_tokens():
    groups, tokens = Groups(Sketch()), Tokens.of(["a", "b", "a"])
    groups.update(
        Tokens(tokens.data, tokens.starts, tokens.stops, np.array([5])), ["g", "h"], [1, 2]
    )
    assert groups.listing() == [(b"h", 10, 1, 0), (b"g", 5, 1, 0)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: g.update(["a", "b"], ["g"]), "names has 1 entries for 2 tokens"),
        (lambda g: g.update(["a"], ["g"], [2]), "lengths sum to 2"),
        (lambda g: g.update(["a"], ["g", "h"], [2, -1]), "lengths must hold whole numbers"),
        (lambda g: g.update(["a"], ["g"], counts=[2**63 - 1]), "overflow"),
        (lambda g: g.merge(Groups(Sketch(64, seed=1))), "size and seed must agree"),
    ],
)
def test_a_refused_call_changes_nothing(call, message):
    groups = Groups(Sketch(64))
    groups.update(["a"], ["g"])
    before = groups.to_bytes()
    with pytest.raises(ValueError, match=message):
        call(groups)
    assert groups.to_bytes() == before


def test_damaged_and_newer_bytes_are_refused():
    data = counted([("g", [(t, 1) for t in "abcdefghijkl"])], Sketch(8)).to_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(ValueError, match=r"damaged|not a set of groups"):
                Groups.from_bytes(damaged)
    newer = data[:4] + b"\x03" + data[5:-4]
    with pytest.raises(NewerFormatError):
        Groups.from_bytes(newer + zlib.crc32(newer).to_bytes(4, "little"))


def test_a_stored_sample_of_version_1_opens():
    """In "acme", "tea" came 9 times and the letters a to t once; in "zed", "pot" came twice."""
    groups = Groups.from_bytes(Path(__file__).with_name("groups-v1.bin").read_bytes())
    assert groups.listing() == [(b"acme", 29, 1, 0), (b"zed", 2, 1, 0)]
    assert groups.group("zed").estimate(["pot", "tea"]).estimate.tolist() == [2, 0]
    acme = groups.group("acme")
    assert acme.top_floor > 0
    assert (
        acme.estimate(["tea", *"abcdefghijklmnopqrst"], "cms").estimate.tolist() == [9] + [1] * 20
    )
