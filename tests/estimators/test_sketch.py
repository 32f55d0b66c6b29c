import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import Sketch, fit, size_for_error, size_for_memory

streams = st.lists(st.tuples(st.text("abé", max_size=3), st.integers(0, 10**12)), max_size=40)
quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)


def counted(stream, top=2):
    sketch = Sketch(8, 3, seed=5, audit=3, top=top)
    sketch.update([token for token, _ in stream], counts=[count for _, count in stream])
    return sketch


@quick
@given(streams)
def test_rows_sum_to_the_total_and_no_counter_is_below_the_truth(stream):
    sketch, exact = counted(stream), Counter()
    for token, count in stream:
        exact[token] += count
    assert sketch.counters.sum(axis=1).tolist() == [sketch.total] * 3 == [exact.total()] * 3
    assert (list(exact.values()) <= sketch.lookup(list(exact)).T).all()


@quick
@given(streams, streams)
def test_a_merge_equals_one_sketch_of_both_streams(first, second):
    merged = counted(first, top=0)
    merged.merge(counted(second, top=0))
    assert merged.to_bytes() == counted(first + second, top=0).to_bytes()


def test_neither_batches_nor_restarts_change_the_bytes():
    draw = np.random.default_rng(0)
    tokens = [str(n) * (1 + 90 * (n % 7 == 0)) for n in draw.zipf(1.2, 20_000)]
    whole, pieces = (Sketch(64, audit=16, top=50) for _ in range(2))
    whole.update(tokens)
    edges = [0, *sorted(draw.integers(0, len(tokens), 60)), len(tokens)]
    for start, stop in pairwise(edges):
        pieces.update(tokens[start:stop])
        pieces = Sketch.from_bytes(pieces.to_bytes())
    assert pieces.to_bytes() == whole.to_bytes()


@pytest.mark.parametrize("copy", [Sketch.copy, lambda sketch: pickle.loads(pickle.dumps(sketch))])
def test_a_copy_is_equal_and_shares_nothing(copy):
    sketch = counted([("a", 3), ("b", 1)])
    before, twin = sketch.to_bytes(), copy(sketch)
    assert twin.to_bytes() == before
    twin.update(list("abcdefgh"))
    assert sketch.to_bytes() == before


def test_a_sketch_merges_with_itself():
    sketch = counted([("a", 3)])
    sketch.merge(sketch)
    assert sketch.to_bytes() == counted([("a", 6)]).to_bytes()


def test_threads_lose_no_count():
    tokens, shared, alone = [str(i) for i in range(20_000)], Sketch(16), Sketch(16)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(shared.update, [tokens] * 20))
    alone.update(tokens, counts=np.full(len(tokens), 20))
    assert shared.to_bytes() == alone.to_bytes()


def test_estimate_follows_the_counters():
    sketch = Sketch(32)
    for _ in range(2):
        sketch.update([str(i % 200) for i in range(300)])
        expected = fit(sketch.counters, "cmm").summarize(sketch.lookup(["1", "x"]))
        assert sketch.estimate(["1", "x"], "cmm").estimate.tolist() == expected.estimate.tolist()


@pytest.mark.parametrize(
    ("tokens", "counts", "error", "message"),
    [
        ("word", None, TypeError, r"bare string 'word'; pass \['word'\]"),
        (b"word", None, TypeError, "bare string"),
        ({"a": 2}, None, TypeError, "counts=values"),
        (7, None, TypeError, "tokens must be a list"),
        (["a", None], None, TypeError, r"tokens\[1\] must be str or bytes, not None"),
        ([b"a", 7.5], None, TypeError, r"tokens\[1\]"),
        ([True], None, TypeError, r"tokens\[0\].*True"),
        (["a", "\ud800"], None, ValueError, r"tokens\[1\].*surrogate"),
        (["a", "b"], [1], ValueError, "1 entries for 2 tokens"),
        (["a", "b"], [1, -1], ValueError, r"counts\[1\].*-1"),
        (["a", "b"], [1, 0.5], ValueError, r"counts\[1\].*0.5"),
        (["a", "b"], np.array([1, np.nan]), ValueError, r"counts\[1\].*nan"),
        (["a"], [float("inf")], ValueError, r"counts\[0\].*inf"),
        (["a"], ["1"], TypeError, r"counts\[0\]"),
        (["a"], 3, TypeError, "counts must be a list"),
        (["a"], np.array(3), TypeError, "counts must be a list"),
        (["a"], [2**63], OverflowError, r"counts\[0\]"),
        (["a"], [2**63 - 3], OverflowError, "nothing was counted"),
        (["a"] * 4, [2**62] * 4, OverflowError, "nothing was counted"),
    ],
)
def test_a_refused_batch_is_named_and_changes_nothing(tokens, counts, error, message):
    sketch = counted([("a", 3)])
    with pytest.raises(error, match=message):
        sketch.update(tokens, counts)
    assert sketch.to_bytes() == counted([("a", 3)]).to_bytes()


def test_counts_are_exact_up_to_the_last_that_fits():
    sketch = Sketch(1024, top=1)
    sketch.update(["a", "b", "c"], counts=[2**63 - 4, 2.0, 1])
    assert Sketch.from_bytes(sketch.to_bytes()).lookup(["a"]).min() == 2**63 - 4
    with pytest.raises(OverflowError):
        sketch.merge(sketch)
    assert sketch.total == 2**63 - 1


@pytest.mark.parametrize("name", ["width", "depth", "seed"])
def test_a_merge_across_shapes_or_seeds_is_refused(name):
    with pytest.raises(ValueError, match=f"of {name} 9 into one of {name} 3"):
        Sketch(**{name: 3}).merge(Sketch(**{name: 9}))


@pytest.mark.parametrize("name", ["width", "depth", "seed", "audit", "top"])
@pytest.mark.parametrize("value", [-1, 2.5, "8", True, 2**64])
def test_a_bad_size_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=f"{name} must be .* not {value!r}"):
        Sketch(**{name: value})


def test_the_size_for_an_error_keeps_its_promise():
    tokens = [str(n) for n in np.random.default_rng(1).zipf(1.1, 50_000)]
    sketch, exact = Sketch(*size_for_error(0.002, 0.05)), Counter(tokens)
    sketch.update(tokens)
    over = sketch.lookup(list(exact)).min(axis=1) - list(exact.values())
    assert (sketch.width, sketch.depth) == (1360, 3)
    assert (over > 0.002 * len(tokens)).mean() <= 0.05


def test_the_size_for_a_budget_fills_it():
    assert 10_000 - 3 * 8 < Sketch(*size_for_memory(10_000, depth=3)).counters.nbytes <= 10_000


@pytest.mark.parametrize(
    ("helper", "arguments", "name"),
    [
        (size_for_error, (0,), "epsilon"),
        (size_for_error, (float("nan"),), "epsilon"),
        (size_for_error, ("0.1",), "epsilon"),
        (size_for_error, (0.1, 1), "delta"),
        (size_for_memory, (8,), "budget"),
        (size_for_memory, (1000, 0), "depth"),
    ],
)
def test_a_bad_sizing_argument_is_named(helper, arguments, name):
    with pytest.raises((TypeError, ValueError), match=f"{name} must be"):
        helper(*arguments)


@pytest.mark.parametrize("numbers", [[7, 7, -8], np.array([7, 7, -8]), [np.int8(7), "7", b"-8"]])
def test_whole_numbers_count_as_their_digits(numbers):
    sketch = Sketch()
    sketch.update(numbers)
    assert sketch.count_min(["7", "-8", 7]).tolist() == [2, 1, 2]


@pytest.mark.slow
def test_a_data_frame_is_refused_and_its_column_is_counted():
    pandas = pytest.importorskip("pandas")
    sketch, frame = Sketch(), pandas.DataFrame({"word": ["tea", "tea"], "id": [7, 8]})
    with pytest.raises(TypeError, match=r"one column.*table\['word'\]"):
        sketch.update(frame)
    sketch.update(frame["word"], frame["id"])
    sketch.update(frame["id"])
    assert sketch.count_min(["tea", "8", "word"]).tolist() == [15, 1, 0]


@pytest.mark.parametrize("population", ["stream", "vocabulary"])
@pytest.mark.parametrize("depth", [1, 4])
def test_a_sketch_too_small_to_learn_from_says_so_and_answers_widely(depth, population):
    sketch = Sketch(1, depth)
    sketch.update(["a"] * 9 + list("bcdefghijkl"))
    fitted = sketch.fit(population=population)
    summary = fitted.summarize(["a"])
    assert summary.lower[0] <= 1 < 9 <= summary.upper[0]
    assert "too few counters" in fitted.warning
    with pytest.warns(UserWarning, match="too few counters"):
        sketch.estimate(["a"], "dp")
    assert Sketch().fit().warning is None
