"""An evaluation's figures, against plain means over every token."""

import numpy as np
import pytest

from estimators import Sketch
from streamproc.evaluate import paper
from streamproc.evaluate.scores import calibration, evaluate
from streamproc.evaluate.streams import Stream
from streamproc.evaluate.trials import Design

COUNTS = {b"%d" % rank: 6000 // rank**2 + 1 for rank in range(1, 200)}
EXACT = np.array(list(COUNTS.values()))
DESIGN = Design(width=32, depth=3, seed=5, trials=2, level=0.8)


def summaries(estimator, population, level):
    for seed in (5, 6):
        sketch = Sketch(32, 3, seed)
        sketch.update(list(COUNTS), EXACT)
        yield sketch.estimate(list(COUNTS), estimator, population=population, level=level)


@pytest.mark.parametrize("name", ["nggp", "nggp-vocab", "nigp", "dp", "cms", "cmm"])
def test_the_figures_are_those_of_the_sketch(name):
    stream = Stream.of("squares", COUNTS)
    result, curves = evaluate(stream, DESIGN), calibration(stream, DESIGN, [0.8])
    estimator, _, listed = name.partition("-")
    found = list(summaries(estimator, "vocabulary" if listed else "stream", 0.8))
    error = np.mean([abs(s.estimate - EXACT) for s in found], axis=0)
    covered = np.mean([(s.lower <= EXACT) & (s.upper >= EXACT) for s in found], axis=0)
    width = np.mean([s.upper - s.lower for s in found], axis=0)

    assert sum(b.tokens for b in result.bins) == result.distinct == 199
    for b in result.bins:
        inside = (b.above < EXACT) & ((b.up_to or np.inf) >= EXACT)
        assert b.error[name] == pytest.approx(error[inside].mean())
    for population, weights in (("stream", EXACT), ("vocabulary", None)):
        score = result.populations[population][name]
        expected = np.average([error, covered, width], axis=1, weights=weights)
        assert [score.error, score.coverage, score.width] == pytest.approx(expected)
        assert curves[name, population][0] == pytest.approx(score.coverage, abs=0.05)


def test_a_sampled_octave_stands_for_all_its_tokens():
    counts = np.repeat([1, 2, 300, 1000], [5000, 10, 1500, 1])
    result = evaluate(Stream("steps", counts), Design(65536, 4, trials=1))
    assert [(b.label, b.tokens, b.error["always 1"]) for b in result.bins] == [
        ("(0,1]", 5000, 0),
        ("(1,2]", 10, 1),
        ("(256,4096]", 1501, pytest.approx((1500 * 299 + 999) / 1501)),
    ]
    errors = {name: scores["always 1"].error for name, scores in result.populations.items()}
    assert errors["vocabulary"] == pytest.approx(counts.mean() - 1)
    assert errors["stream"] == pytest.approx(np.average(counts - 1, weights=counts))


def test_the_figures_of_memory_are_those_of_its_sketch():
    counts = {b"%d" % rank: 9000 // rank + 1 for rank in range(1, 2000)}
    stream = Stream.of("harmonic", counts)
    result = evaluate(stream, Design.of_memory(1024, seed=3, trials=1, level=0.8))
    sketch, exact = stream.in_memory(1024, 3), np.array(list(counts.values()))
    for population, weights in (("stream", exact), ("vocabulary", None)):
        error = abs(sketch.estimate(list(counts), population=population).estimate - exact)
        found = result.memory.populations[population].error
        assert found == pytest.approx(np.average(error, weights=weights))
        if population == "stream":
            sizes = [b.tokens for b in result.bins]
            assert np.average(result.memory.bins, weights=sizes) == pytest.approx(error.mean())


def test_a_long_stream_keeps_every_count_though_it_is_fed_in_pieces(monkeypatch):
    monkeypatch.setattr("streamproc.evaluate.streams._MOST_UPDATES", 100)
    counts = [10**12 + 7, 1001, 3, 1]
    sketch = Stream("long", np.array(counts)).in_memory(8192, 0)
    assert sketch.estimate(range(4)).estimate.tolist() == counts


def test_nigp_reproduces_the_papers_table_2():
    stream, design = paper.grid(seed=0, trials=1, level=0.95)[6]
    assert (stream.name, design.width, design.depth) == ("Zipf 1.6", 160, 4)
    errors = {b.label: b.error["nigp"] for b in evaluate(stream, design).bins}
    published = {"(2,4]": 2.47, "(8,16]": 10.68, "(32,64]": 43.14, "(128,256]": 173.87}
    assert {label: errors[label] for label in published} == pytest.approx(published, rel=0.1)
