from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import Sketch
from estimators.sketch.summaries.top import SHARD_CAPACITY, Held
from estimators.sketch.tokens import Tokens


def merged(shards, top, width=4096):
    """The sum of a sketch for each list of tokens, each of which was stored and restored."""
    total = Sketch(width, top=top)
    for tokens in shards:
        shard = Sketch(width, top=top)
        shard.update(tokens)
        total.merge(Sketch.from_bytes(shard.to_bytes()))
    return total


@pytest.mark.parametrize("top", [2, SHARD_CAPACITY])
def test_a_token_that_leads_no_shard_but_leads_the_stream_is_first(top):
    total = merged([[f"favourite{i}"] * 5 + ["common"] * 3 for i in range(4)], top)
    assert total.candidates()[0] == b"common"
    assert total.lookup(["common"]).min() == 12


tokens = st.builds(
    str.__mul__, st.sampled_from("abcdefghijkl"), st.sampled_from([0, 1, 128, 129, 700])
)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.lists(st.tuples(tokens, st.integers(1, 30))), max_size=5), st.integers(1, 8))
def test_the_guarantee_survives_merges(runs, top):
    shards = [[token.encode() for token, count in run for _ in range(count)] for run in runs]
    total, exact = merged(shards, top, width=4), Counter(t for shard in shards for t in shard)
    listed, places = total.candidates(), {t: max(1, -(-len(t) // 128)) for t in exact}
    assert len(set(listed)) == len(listed)
    assert {t for t in exact if exact[t] > total.top_floor} <= set(listed) <= set(exact)
    assert total.top_floor * (top + 1) <= sum(exact[t] * places[t] for t in exact)
    assert sum(places[t] for t in listed) <= 2 * top


def test_the_top_100_of_a_long_tail_over_8_shards_are_exact():
    stream = [b"%d" % n for n in np.random.default_rng(0).zipf(1.15, 400_000)]
    total, exact = merged([stream[i::8] for i in range(8)], SHARD_CAPACITY, 65536), Counter(stream)
    assert total.top_floor > 0
    listed = sorted((exact[token] for token in total.candidates()[:100]), reverse=True)
    assert listed == [count for _, count in exact.most_common(100)]


def test_a_token_that_turns_heavy_after_a_flood_is_found():
    flood = [str(i) for i in range(30_000)]
    assert merged([flood + ["late"] * 400 + flood], top=200).candidates()[0] == b"late"


def test_a_flat_stream_still_lists_tokens():
    assert len(merged([[str(i) for i in range(2001)]], top=100).candidates()) >= 100


def test_tokens_that_came_without_a_summary_raise_the_floor():
    total, plain = merged([["a"]], top=4), Sketch(4096)
    plain.update(["b"] * 9)
    total.merge(plain)
    assert (total.candidates(), total.top_floor) == ([b"a"], 9)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(st.lists(st.tuples(tokens, st.integers(1, 30))), max_size=5), st.integers(1, 4))
def test_the_bounds_hold_and_so_does_a_list_that_is_called_complete(runs, top):
    shards = [[token.encode() for token, count in run for _ in range(count)] for run in runs]
    total, exact = merged(shards, top, width=16), Counter(t for shard in shards for t in shard)
    at_least, at_most = total.bounds(list(exact))
    assert ((at_least <= list(exact.values())) & (list(exact.values()) <= at_most)).all()
    listed, complete = total.fit("cms").top(2)
    if complete and exact:
        assert [exact[t] for t in sorted(listed, key=exact.get, reverse=True)] == [
            count for _, count in exact.most_common(2)
        ]


@pytest.fixture(scope="module")
def prose():
    shares = np.arange(1.0, 30_000) ** -1.05
    return np.random.default_rng(0).choice(len(shares), 300_000, p=shares / shares.sum())


@pytest.mark.parametrize(("width", "top", "parts"), [(256, SHARD_CAPACITY, 8), (8192, 2048, 24)])
def test_top_counts_are_exact_however_narrow_the_counters(prose, width, top, parts):
    fitted, exact = merged(np.split(prose, parts), top, width).fit(), np.bincount(prose)
    listed = fitted.top(1000).tokens
    summary, truth = fitted.summarize(listed), exact[list(map(int, listed))]
    assert (summary.estimate == truth)[:100].sum() >= 98
    assert (truth < np.sort(exact)[-1000]).sum() <= 10
    assert ((summary.lower <= truth) & (truth <= summary.upper)).mean() >= 0.95
    assert (np.diff(summary.estimate) <= 0).all()
    assert fitted.top(10) == (listed[:10], True)


def test_the_summary_helps_nggp_with_other_tokens_and_changes_nothing_else(prose):
    sketch, plain, asked = merged([prose], 1000, 256), merged([prose], 0, 256), range(2000, 2200)
    ours, theirs = (s.estimate(asked).estimate - np.bincount(prose)[asked] for s in (sketch, plain))
    assert np.abs(ours).mean() < np.abs(theirs).mean() / 3
    assert (sketch.counters == plain.counters).all()
    assert sketch.fit().params == plain.fit().params
    for name in ("nigp", "dp", "cms", "cmm"):
        ours, theirs = (s.estimate([0, 50, 2000], name).estimate for s in (sketch, plain))
        assert ours.tolist() == theirs.tolist()


def test_intervals_cover_where_merges_have_cut_the_summary_often(prose):
    summary = merged(np.split(prose, 48), top=500, width=4096).estimate(range(500))
    exact = np.bincount(prose)[:500]
    assert ((summary.lower <= exact) & (exact <= summary.upper)).mean() >= 0.95


def test_a_list_of_one_offs_is_not_called_complete():
    assert not merged([["heavy"] * 30 + list(range(30_000))], top=100).fit().top(3).complete


def test_a_token_too_long_to_hold_leaves_the_others_exact():
    sketch = merged([["a"] * 5 + ["x" * 1000] * 3], top=2, width=1)
    assert [bound.tolist() for bound in sketch.bounds(["a"])] == [[5], [5]]


def test_a_sketch_without_a_summary_says_why_it_has_no_candidates():
    with pytest.warns(UserWarning, match="top=0"):
        assert Sketch().candidates() == []


def test_intervals_cover_in_a_summary_that_has_forgotten_as_version_1_does(prose):
    sketch, exact = merged([prose], top=1000, width=256), np.bincount(prose)[:500]
    (tokens, hashes, before), floor = sketch._top.entries(), sketch.top_floor
    lessened = Tokens(tokens.data, tokens.starts, tokens.stops, tokens.weights + before - floor)
    sketch._top.fill(Held(lessened, hashes.copy(), np.full_like(before, floor)), floor)
    data = sketch.to_bytes()
    assert data[4] == 1
    summary = Sketch.from_bytes(data).estimate(range(500))
    assert ((summary.lower <= exact) & (exact <= summary.upper)).mean() >= 0.92


def test_intervals_of_listed_tokens_cover_after_a_merge_of_one_offs():
    merged = Sketch(1024, top=256)
    for shard in range(8):
        sketch = Sketch(1024, top=256)
        sketch.update(["whale"] * 500 * (shard == 0) + [f"{shard}-{n}" for n in range(3000)])
        merged.merge(sketch)
    listed = merged.candidates()
    answer, exact = merged.estimate(listed), [500 if t == b"whale" else 1 for t in listed]
    assert listed[0] == b"whale"
    assert ((answer.lower <= exact) & (answer.upper >= exact)).mean() > 0.95


URL = "https://shop.example.com/catalogue/items/{}/details?ref=newsletter"


@pytest.mark.parametrize(("form", "most"), [("w{}", 250_000), (URL, 570_000)])
def test_the_summary_and_the_sample_stay_small(prose, form, most):
    tokens, (sketch, other) = (
        list(map(form.format, prose)),
        (Sketch(memory="32KiB", top=SHARD_CAPACITY) for _ in range(2)),
    )
    sketch.update(tokens[:200_000])
    other.update(tokens[200_000:])
    assert sketch.nbytes - 2**15 < most
    sketch.merge(other)
    assert sketch.nbytes - 2**15 < most
    assert sketch.top_floor <= len(tokens) / (SHARD_CAPACITY + 1)
    assert {t.encode() for t, n in Counter(tokens).items() if n > sketch.top_floor} <= set(
        sketch.candidates()
    )


def test_twice_the_capacity_of_long_tokens_is_still_exact():
    sketch = merged([[URL.format(n) for n in range(part, 8192, 2)] for part in (0, 1)], 4096)
    assert (sketch.top_floor, len(sketch.candidates())) == (0, 8192)


@pytest.mark.parametrize("seed", range(3))
def test_numbers_widen_whatever_the_batches(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.choice([3, 90, 300, 70_000], 3000, p=[0.5, 0.4, 0.098, 0.002])
    names = [f"{n}".ljust(length, "x") for n, length in enumerate(lengths)]
    tokens = [names[n] for n in rng.integers(len(names), size=9000)]
    weights = (2 ** (np.linspace(0, 40, len(tokens)) * rng.random(len(tokens)))).astype(np.int64)
    whole, pieces, exact = Sketch(64, top=600, audit=100), Sketch(64, top=600, audit=100), Counter()
    whole.update(tokens, weights)
    for first in range(0, len(tokens), 250):
        pieces.update(tokens[first : first + 250], weights[first : first + 250])
        pieces = Sketch.from_bytes(pieces.to_bytes()) if first % 1000 else pieces
    assert pieces.to_bytes() == whole.to_bytes()
    for token, weight in zip(tokens, weights.tolist(), strict=True):
        exact[token.encode()] += weight
    (held, _, before), (hashes, counts) = whole._top.entries(), whole._sample.entries()
    true = np.array([exact[token] for token in held.tolist()])
    assert ((held.weights <= true) & (true <= held.weights + before)).all()
    assert true.max() > 2**32 < whole.top_floor * 2**10
    by_hash = dict(zip(Tokens.of(list(exact)).hashes(0).tolist(), exact.values(), strict=True))
    assert dict(zip(hashes.tolist(), counts.tolist(), strict=True)) == dict(
        sorted(by_hash.items())[:100]
    )


def test_intervals_cover_when_the_vocabulary_drifts(prose):
    sketch, exact = Sketch(memory="16KiB", top=SHARD_CAPACITY), np.bincount(prose)
    for era in range(8):
        names = Tokens.of([f"{era}:{rank}" for rank in range(len(exact))])
        sketch.update(names.take(prose))
    found = sketch.estimate(names)
    assert np.average((found.lower <= exact) & (exact <= found.upper), weights=exact) >= 0.94
    assert abs((found.estimate - exact)[exact >= 100].mean()) < 10
