from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import Sketch
from estimators.sketch.top import SHARD_CAPACITY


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
