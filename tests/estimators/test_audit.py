from collections import Counter

import numpy as np
import pytest
import xxhash

from estimators import ESTIMATORS, Sketch, fit

STREAM = [b"%d" % n for n in np.random.default_rng(0).zipf(1.3, 30_000)]
GIVEN = {"dp": {"alpha": 50.0}, "nigp": {"alpha": 50.0}}


def test_the_report_is_that_of_the_exact_counts_of_the_smallest_hashes():
    sketch = Sketch(256, audit=64)
    for i in range(3):
        shard = Sketch(256, audit=64 + 20 * i)
        shard.update(STREAM[i::3])
        sketch.merge(shard)
    exact = Counter(STREAM)
    sample = sorted(exact, key=xxhash.xxh64_intdigest)[:64]
    truth, report = np.array([exact[token] for token in sample]), sketch.audit(GIVEN)
    assert (report.sample, report.median_count) == (64, np.median(truth))
    assert set(report.estimators) == set(ESTIMATORS)
    for name, accuracy in report.estimators.items():
        model = fit(sketch.counters, name, population="vocabulary", **GIVEN.get(name, {}))
        summary = model.summarize(sketch.lookup(sample))
        assert accuracy.error == pytest.approx(np.abs(summary.estimate - truth).mean())
        assert accuracy.coverage == ((summary.lower <= truth) & (truth <= summary.upper)).mean()


def test_the_number_of_distinct_tokens_is_off_by_its_stated_error():
    distinct, scores = len(set(STREAM)), []
    for seed in range(30):
        sketch = Sketch(16, 1, seed, audit=64)
        sketch.update(STREAM)
        report = sketch.audit(GIVEN)
        scores.append((report.distinct - distinct) / report.distinct_error)
    assert abs(np.mean(scores)) < 0.6
    assert 0.65 < np.std(scores) < 1.4


@pytest.mark.parametrize("distinct", [0, 1, 8])
def test_a_vocabulary_that_fits_the_sample_is_counted_exactly(distinct):
    sketch = Sketch(64, audit=8)
    sketch.update([str(i) for i in range(distinct)] * 2)
    sketch.update(["never seen"], counts=[0])
    report = sketch.audit()
    assert (report.distinct, report.distinct_error) == (distinct, 0)


def test_a_merge_with_an_unsampled_stream_leaves_no_audit():
    sketch, other = Sketch(64), Sketch(64, audit=0)
    other.update(["a"])
    sketch.merge(other)
    with pytest.raises(ValueError, match="audit=0"):
        sketch.audit()
