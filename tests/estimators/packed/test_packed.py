"""What `Sketch(memory=...)` promises of any stream."""

import dataclasses
import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import ESTIMATORS, Sketch
from estimators.sketch.tokens import Tokens
from tests.support.strict import no_warnings

pytestmark = no_warnings

NAMES = Tokens.of(range(200_000))


@st.composite
def streams(draw):
    """Token numbers and weights, from a few of any weight to enough to crowd every short tag."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, bits = draw(st.sampled_from([1, 30, 600, 20_000])), draw(st.sampled_from([0, 4, 20, 44]))
    ids = rng.zipf(draw(st.sampled_from([1.05, 1.5])), size) % len(NAMES)
    return ids, (2 ** rng.uniform(0, bits, size)).astype(np.int64)


def merged(parts, **options):
    sketch, exact = Sketch(memory=1024, **options), np.zeros(len(NAMES), np.int64)
    for ids, weights in parts:
        part = Sketch(memory=1024, **options)
        part.update(NAMES.take(ids), weights)
        sketch.merge(Sketch.from_bytes(part.to_bytes()))
        np.add.at(exact, ids, weights)
    return sketch, exact


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


@examples(40)
@given(st.lists(streams(), min_size=1, max_size=3))
def test_nothing_is_lost_and_no_bound_is_below_the_truth(parts):
    sketch, exact = merged(parts, audit=0)
    seen = np.flatnonzero(exact)
    assert Sketch.from_bytes(sketch.to_bytes()).total == exact.sum()
    assert sketch.counters.sum(axis=1).tolist() == [sketch.total] * sketch.depth
    assert (exact[seen] <= sketch.count_min(NAMES.take(seen))).all()
    assert (exact[seen] <= sketch.lookup(NAMES.take(seen)).T).all()
    assert sketch.nbytes <= 1024


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
@examples(8)
@given(st.lists(streams(), max_size=2), st.sampled_from([0, 4]), st.floats(0.01, 0.9999))
def test_answers_are_sound_and_agree_with_the_posterior(estimator, parts, top, level):
    sketch, exact = merged(parts, top=top)
    fitted, asked = sketch.fit(estimator), [1, 2, 9, 70, 199_999]
    summary = fitted.summarize(asked, level, threshold=3)
    assert (exact[asked] <= summary.count_min).all()
    for low, high in pairwise([0, summary.lower, summary.upper, summary.count_min]):
        assert (low <= high).all()
    for i, token in enumerate(asked if summary.mean is not None else []):
        posterior = fitted.posterior(token)
        assert posterior.interval(level) == pytest.approx((summary.lower[i], summary.upper[i]))
        assert posterior.mean == pytest.approx(summary.mean[i])
        assert posterior.p_above(3) == pytest.approx(summary.p_above[i])
        assert posterior.count_min == summary.count_min[i]
    again = sketch.fit(estimator, **fitted.params).summarize(asked, level, threshold=3)
    np.testing.assert_equal(dataclasses.asdict(again), dataclasses.asdict(summary))


@examples(15)
@given(streams())
def test_neither_batches_nor_restarts_change_the_bytes(stream):
    (ids, weights), (whole, pieces) = stream, (Sketch(memory=1024, top=8) for _ in range(2))
    whole.update(NAMES.take(ids), weights)
    for part in np.array_split(np.arange(len(ids)), 9):
        pieces.update(NAMES.take(ids[part]), weights[part])
        pieces = pickle.loads(pickle.dumps(pieces))
    assert pieces.to_bytes() == whole.to_bytes()


def test_counts_are_exact_up_to_the_last_that_fits():
    sketch, total = Sketch(memory=1024), 0
    for bits in range(64):
        sketch.update(["a"], [2**bits - 1 - total])
        total = 2**bits - 1
        assert [bound.tolist() for bound in sketch.bounds(["a", "b"])] == [[total, 0]] * 2
    assert Sketch.from_bytes(sketch.to_bytes()).estimate(["a"]).estimate.tolist() == [total]
    with pytest.raises(OverflowError):
        sketch.update(["b"])


def test_a_copy_and_a_fit_do_not_follow_the_sketch():
    sketch = Sketch(memory="4KiB")
    sketch.update(["a"])
    twin, fitted = sketch.copy(), sketch.fit()
    sketch.merge(sketch)
    found = [each.estimate(["a"]).estimate[0] for each in (sketch, twin)]
    assert [*found, fitted.posterior("a").median] == [2, 1, 1]


def test_threads_lose_no_count():
    tokens, sketch = NAMES.take(slice(20_000)), Sketch(memory="8KiB")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(sketch.update, [tokens] * 20))
    assert Sketch.from_bytes(sketch.to_bytes()).total == 400_000
    assert sketch.count_min(tokens).min() >= 20


def test_the_audit_and_the_top_tokens_work_on_it():
    stream = np.random.default_rng(0).zipf(1.2, 50_000).tolist()
    sketch, exact = Sketch(memory="16KiB", audit=256, top=50), Counter(stream)
    sketch.update(stream)
    assert sketch.fit().top(10) == ([b"%d" % token for token, _ in exact.most_common(10)], True)
    report = sketch.audit()
    assert report.distinct == pytest.approx(len(exact), rel=0.2)
    assert report.estimators["nggp"].coverage > 0.9
    assert report.estimators["nggp"].error < 0.5 < report.estimators["cms"].error
    assert sketch.nbytes > 16384


@pytest.mark.parametrize(
    ("memory", "size"), [("2MiB", 2**21), ("32 kib", 2**15), ("1.5MB", 1_500_000), ("5000", 5000)]
)
def test_it_fills_the_size_that_is_named(memory, size):
    sketch = Sketch(memory=memory, audit=0)
    assert size - 64 < sketch.nbytes <= sketch.memory == size


@pytest.mark.parametrize("memory", [0, 1023, 2**35, 2048.5, True, "", "2 miles", "-4KiB", "1e9"])
def test_a_bad_size_is_named(memory):
    with pytest.raises((TypeError, ValueError), match=f"memory must be .* not {memory!r}"):
        Sketch(memory=memory)


@pytest.mark.parametrize("shape", [{"width": 65536}, {"depth": 4}])
def test_memory_does_not_go_with_a_shape(shape):
    with pytest.raises(ValueError, match="cannot go with width or depth"):
        Sketch(memory="2MiB", **shape)


@pytest.mark.parametrize(
    ("other", "said"), [({"memory": 4096}, "memory 4096"), ({}, "width 65536")]
)
def test_a_merge_across_sizes_or_kinds_is_refused(other, said):
    with pytest.raises(ValueError, match=f"of {said} into one of memory 2048"):
        Sketch(memory=2048).merge(Sketch(**other))


def test_a_nearly_empty_sketch_is_stored_small():
    sketch = Sketch(memory="2MiB", top=4096)
    sketch.update(["a", "b"])
    assert len(sketch.to_bytes()) < 400
