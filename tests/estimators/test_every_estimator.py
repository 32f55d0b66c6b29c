"""The contract that all five estimators keep."""

import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from estimators import ESTIMATORS, POPULATIONS, fit
from estimators.simulate import hash_counts, zipf
from tests.support.strict import no_warnings

pytestmark = [
    no_warnings,
    pytest.mark.parametrize(
        ("name", "population"),
        [("nggp", POPULATIONS[1]), *((name, POPULATIONS[0]) for name in ESTIMATORS)],
    ),
]

COUNTERS, ROWS = hash_counts(zipf(1.4, 50_000, seed=0), width=128, depth=3, seed=0)
ROWS = ROWS[:: len(ROWS) // 40]

any_count = st.integers(0, 5) | st.integers(0, 1000) | st.integers(0, 10**12)


def fields(summary):
    values = {field.name: getattr(summary, field.name) for field in dataclasses.fields(summary)}
    return {name: value.tolist() for name, value in values.items() if value is not None}


def assert_sound(summary, rows):
    least = np.min(rows, axis=1).tolist()
    answers = fields(summary)
    assert answers["count_min"] == least
    assert all(0 <= p <= 1 for p in answers.pop("p_above", []))
    for name, values in answers.items():
        # Past 2**53, a float can only be held to the float nearest count-min.
        assert all(0 <= v <= type(v)(top) for v, top in zip(values, least, strict=True)), name
    for inside in (summary.estimate,) if summary.median is None else (summary.median, summary.mode):
        assert (summary.lower <= inside).all()
        assert (inside <= summary.upper).all()


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_any_counters_give_answers_between_0_and_count_min(name, population, data):
    depth, width = data.draw(st.integers(1, 6)), data.draw(st.integers(1, 40))
    counters = data.draw(arrays(np.int64, (depth, width), elements=any_count))
    # Rows from a later state of the sketch may lie far outside what was fitted.
    later = data.draw(arrays(np.int64, (3, depth), elements=any_count))
    rows, level = np.vstack([counters.T[:3], later]), data.draw(st.floats(0.01, 0.9999))
    model = fit(counters, name, population=population)
    assert np.isfinite(list(model.params.values())).all()
    assert_sound(model.summarize(rows, level, threshold=data.draw(any_count)), rows)


@pytest.mark.parametrize(
    "counters",
    [
        [[2**63 - 1]],
        [[2**63 - 1, 0], [0, 2**63 - 1]],
        [[2**62, 2**62 - 1], [2**62 - 3, 2**62 + 2]],
        np.full((4, 500), 10**12),
        np.full((64, 30), 7),
        hash_counts(zipf(1.2, 20_000, seed=1) * 10**9, 50, 64, seed=1)[0],
    ],
    ids=["one", "giant", "halves", "level", "deep", "deep and heavy"],
)
def test_extreme_sketches(name, population, counters):
    rows = np.transpose(counters)[:3]
    assert_sound(fit(counters, name, population=population).summarize(rows, threshold=5), rows)


@pytest.mark.parametrize("counters", [np.zeros((3, 64), int), COUNTERS], ids=["empty", "full"])
def test_a_zero_counter_gives_exactly_0(name, population, counters):
    model = fit(counters, name, population=population)
    summary = model.summarize([[0, 0, 0], [10**12, 0, 7]], threshold=0)
    assert all(values == [0, 0] for values in fields(summary).values())


def test_an_answer_ignores_the_order_of_rows_and_buckets(name, population):
    first = fit(COUNTERS, name, population=population).summarize(ROWS)
    second = fit(COUNTERS[::-1, ::-1], name, population=population).summarize(ROWS[:, ::-1])
    for field, values in fields(first).items():
        assert fields(second)[field] == pytest.approx(values, rel=1e-3), field


def test_an_answer_ignores_the_rest_of_its_batch(name, population):
    model = fit(COUNTERS, name, population=population)
    together = fields(model.summarize(ROWS, threshold=10))
    for index, row in enumerate(ROWS):
        alone = fields(model.summarize([row], threshold=10))
        assert alone == {field: [values[index]] for field, values in together.items()}
    assert fields(model.summarize([], threshold=10)) == {field: [] for field in together}


def test_intervals_grow_with_the_level(name, population):
    model = fit(COUNTERS, name, population=population)
    summaries = [model.summarize(ROWS, level) for level in (0.1, 0.5, 0.95, 0.999)]
    assert (np.diff([s.lower for s in summaries], axis=0) <= 0).all()
    assert (np.diff([s.upper for s in summaries], axis=0) >= 0).all()
    assert sum(summaries[0].upper - summaries[0].lower) < sum(
        summaries[3].upper - summaries[3].lower
    )


def test_params_and_pickle_make_the_same_model_again(name, population):
    model = fit(COUNTERS, name, population=population)
    expected = fields(model.summarize(ROWS))
    again = fit(COUNTERS, name, population=population, **model.params)
    assert again.params == model.params
    assert fields(again.summarize(ROWS)) == expected
    assert fields(pickle.loads(pickle.dumps(model)).summarize(ROWS)) == expected


def test_a_model_neither_changes_nor_follows_its_arguments(name, population):
    counters, rows = COUNTERS.copy(), ROWS.copy()
    model = fit(counters, name, population=population)
    expected = fields(model.summarize(rows))
    assert (counters == COUNTERS).all()
    assert (rows == ROWS).all()
    counters *= 100
    model.params.clear()
    assert fields(model.summarize(rows)) == expected


def test_threads_may_share_a_model(name, population):
    model = fit(COUNTERS, name, population=population)
    batches = [np.roll(ROWS, shift, axis=0) for shift in range(8)]
    with ThreadPoolExecutor(4) as pool:
        shared = [fields(summary) for summary in pool.map(model.summarize, batches)]
    assert shared == [fields(model.summarize(batch)) for batch in batches]
