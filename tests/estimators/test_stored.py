"""Pickles and bytes that have been stored must open for ever. Add samples; never make them again.

All of them counted the tokens w1 to w400, of which that of rank r came 2000 // r times. In groups
those belong to "big", and "small" has w1 and w7 once each.
"""

import base64
import json
import pickle
import zlib
from pathlib import Path

import pytest

from estimators import Comparison, Groups, RangeSketch, Sketch, posterior_of_sum
from estimators.ranges import RangeGroups

RELEASED, BYTES = (
    json.loads(Path(__file__).with_name(name).read_text())
    for name in ("pickles-0.2.0.json", "bytes-0.3.0.json")
)
ASKED, TOTAL = ["w1", "w7", "w90", "w400"], sum(2000 // rank for rank in range(1, 401))


def released(name):
    return pickle.loads(zlib.decompress(base64.b64decode(RELEASED["pickles"][name])))


def stored(name):
    return base64.b64decode(BYTES[name])


@pytest.mark.parametrize("name", RELEASED["answers"])
def test_a_released_fit_answers_as_it_did(name):
    fitted = released(name)
    assert fitted.summarize(ASKED).estimate.tolist() == pytest.approx(RELEASED["answers"][name])
    assert fitted.top(1).tokens == [b"w1"]
    assert posterior_of_sum(pickle.loads(pickle.dumps(fitted)), ASKED).median >= 2300


@pytest.mark.parametrize("name", ["plain", "packed"])
def test_a_released_sketch_goes_on_counting_and_takes_repeats(name):
    sketch = released(name)
    size = {"memory": 1024} if sketch.memory else {"width": 32, "depth": 2}
    sketch.merge(Sketch(**size, audit=8, top=8, repeats=True))
    sketch.update(released("tokens"))
    assert (sketch.total, sketch.estimate(["w1"]).estimate[0]) == (TOTAL + 4, 2001)


def test_released_groups_have_distinct_tokens_only_where_their_table_is_whole():
    groups = released("groups")
    groups = Groups.from_bytes(groups.to_bytes())
    assert groups.group("small").diversity().distinct == (2, 2, 2)
    for big in (groups.group("big"), released("group")):
        assert (big.total, big.estimate(["w1"]).estimate[0]) == (TOTAL, 2000)
        with pytest.raises(ValueError, match="without a sample"):
            big.diversity()


def test_released_results_keep_their_fields():
    assert released("comparison").ratios(["w1"]).ratio[0] == pytest.approx(1, abs=0.01)
    assert released("audit").estimators["cms"].coverage == 1
    assert released("ranking").tokens == [b"w1", b"w2"]
    assert released("listing")[0][:2] == (b"big", TOTAL)
    assert released("inner").lower <= sum((2000 // rank) ** 2 for rank in range(1, 401))
    assert (released("size").width, released("room").each) == (128, 2)
    assert len(released("ratios").lower) == 4


def test_a_sketch_with_repeats():
    """It also has one record of 60 times "burst", which is therefore no rise."""
    sketch = Sketch.from_bytes(stored("repeats"))
    assert sketch.bounds(["burst"])[0] == sketch.total - TOTAL == 60
    assert Comparison(sketch, released("packed")).risers(5, extra=["burst"]) == []


def test_groups_with_a_sample():
    _, lower, upper = Groups.from_bytes(stored("groups")).group("big").diversity().distinct
    assert 100 < lower <= 400 <= upper < 1000


@pytest.mark.parametrize(
    ("kind", "form", "whole"),
    [
        ("address", "10.0.0.0..10.0.0.{}", "10.0.0.0/8"),
        ("path", "/a/{}/*", "/a/*"),
        ("number", "..{}", "0..400"),
    ],
)
def test_ranges(kind, form, whole):
    """In place of the word of rank r, they have the address 10.0.0.0 + r, /a/r/b, or r."""
    sketch, groups = RangeSketch.from_bytes(stored(kind)), stored(f"{kind} groups")
    for counts in (sketch, RangeGroups.from_bytes(groups).group("big")):
        assert counts.estimate([form.format(1), whole]).estimate.tolist() == [2000, TOTAL]
    sketch.merge(RangeSketch(kind, "4KiB"))
