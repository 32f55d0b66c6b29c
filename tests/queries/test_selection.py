"""Lists, sums and groups, and the reasons that come with a partial or empty answer."""

from collections import Counter

import pytest

from estimators import ESTIMATORS, Sketch
from estimators.groups import MAX_GROUPS
from streamproc.views.view import View
from tests.queries.service import Service, counts
from tests.queries.test_answers import ZIPF, on
from tests.queries.views import ask, view_of

GROUPED = {"format": "json", "field": "text", "group_by": "tenant", "windows": ["5m", "1h"]}


def test_a_shorter_list_is_the_start_of_a_longer_one():
    responder = on(view_of(ZIPF, width=256))
    longest = ask(responder, {"top": 1000})["results"]
    for k in (1, 10, 15, 100, 999):
        assert ask(responder, {"top": k})["results"] == longest[:k]


def test_a_list_that_may_lack_a_token_says_so():
    sketch = Sketch(1024, top=100)
    sketch.update(["giant"] * 5000 + ["lost"] * 30 + [f"id{n}" for n in range(30_000)])
    one, three = (ask(on(View(sketch)), {"top": k}) for k in (1, 3))
    assert (one["complete"], "warning" in one) == (True, False)
    assert (three["complete"], "may be incomplete" in three["warning"]) == (False, True)
    assert "complete" not in ask(on(View(sketch)), {"tokens": ["lost"]})


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_sum_counts_each_token_once(estimator):
    tokens = ["Whale", "whale", "ahab", "two words"]
    responder = on(view_of({"whale": 1226, "ahab": 500, "the": 9}), tokenizer="words")
    reply = ask(responder, {"tokens": tokens, "sum": True, "estimator": estimator})
    whale, _, ahab, _ = reply["results"]
    assert reply["sum"]["count_min"] == 1726
    assert reply["sum"]["estimate"] == pytest.approx(whale["estimate"] + ahab["estimate"], 0.02)
    assert "sum leaves out the tokens that have an error" in reply["warning"]


def test_a_sum_in_a_crowded_sketch_has_an_interval_around_the_truth():
    tokens = [f"t{rank}" for rank in range(100, 3000, 29)]
    request = {"tokens": tokens, "sum": True, "population": "vocabulary", "threshold": 10**6}
    sketch = Sketch(1024, top=50)
    sketch.update(list(ZIPF), counts=list(ZIPF.values()))
    total = ask(on(View(sketch)), request)["sum"]
    assert total["lower"] < sum(map(ZIPF.get, tokens)) < total["upper"] < total["count_min"]
    assert total["p_above"] == 0


@pytest.fixture(scope="module")
def tenants(tmp_path_factory):
    service = Service(tmp_path_factory.mktemp("tenants"), once_per_record=True, **GROUPED)
    for ago, small in ((1800, ["a"] * 95 + ["b"] * 5), (0, ["a a b"] * 50 + ["b"] * 50)):
        service.send(*[{"tenant": "big", "text": "a c"}] * 1000, ago=ago)
        service.send(*({"tenant": 7, "text": text} for text in small), ago=ago)
    service.show()
    return service


def test_a_group_has_its_own_counts_records_and_list(tenants):
    small, everyone = tenants.ask(top=5, group=7), tenants.ask(top=5)
    assert (counts(small), small.total, small.records) == ({"a": 145, "b": 105}, 250, 200)
    assert (counts(everyone), everyone.records) == ({"a": 2145, "c": 2000, "b": 105}, 2200)
    assert (small.group, small.complete, small.warning) == ("7", True, None)


def test_a_group_has_spans_series_and_rises(tenants):
    (b,) = tenants.ask(tokens=["b"], group="7", start="-1h", step="30m").results
    assert [point.estimate for point in b.series] == [0, 5, 100]
    assert list(counts(tenants.ask(top=5, group="7", window="5m", against="1h"))) == ["b"]
    assert tenants.ask(top=5, group="big", window="5m", against="all").results == []


def test_the_groups_can_be_listed(tenants):
    assert list(counts(tenants.ask(groups=10)).items()) == [("big", 4000), ("7", 250)]
    recent = tenants.ask(groups=1, window="5m")
    assert (counts(recent), recent.complete) == ({"big": 2000}, True)


def test_an_unknown_group_is_empty_and_says_why(tenants):
    reply = tenants.ask(tokens=["a"], group="Big")
    assert (counts(reply), reply.warning) == ({"a": 0}, "no record has 'Big' as its tenant")


@pytest.mark.slow
def test_groups_past_the_limit_say_what_they_lack(tmp_path):
    service = Service(tmp_path, **GROUPED)
    service.send(*({"tenant": n, "text": "a"} for n in range(3 * MAX_GROUPS)))
    service.show()
    listing = service.ask(groups=10_000)
    missing = next(str(n) for n in range(3 * MAX_GROUPS) if str(n) not in counts(listing))
    assert listing.complete is False
    for reply in (listing, service.ask(top=1, group=missing)):
        assert f"more groups than the {MAX_GROUPS:,}" in reply.warning
    assert service.ask(top=1).warning is None


@pytest.mark.parametrize(
    ("sketch", "line", "ago", "words"),
    [
        ({"format": "json", "field": "url"}, '{"path": "/a"}', 0, "3 records could not be read"),
        ({"format": "json", "field": "a", "where": "a > 1"}, '{"a": 1}', 0, "left out by `where`"),
        ({}, "a", 9000, "3 of 3 records were too old"),
        ({}, "a", -9000, "dated in the future"),
        ({}, "", 0, "were empty"),
    ],
)
def test_a_zero_has_a_reason(tmp_path, sketch, line, ago, words):
    service = Service(tmp_path, windows=["5m"], **sketch)
    service.send(line, line, line, ago=ago)
    service.show()
    reply = service.ask(top=3, window="5m")
    assert (reply.total, words in reply.warning) == (0, True), reply.warning


def test_a_backlog_and_an_old_view_are_told(tmp_path):
    service = Service(tmp_path)
    service.send(*["a"] * 100)
    service.show(unread=5)
    assert service.ask(top=1).warning is None
    service.show(unread=5000)
    assert "about 5,000 records still to count" in service.ask(top=1).warning
    service.now += 600
    assert "last summed 600 s ago" in service.ask(top=1).warning


def test_a_script_without_spaces_is_warned_of_under_words():
    view = view_of(Counter(["我在北京"] * 3))
    assert "multilingual" in ask(on(view, tokenizer="words"), {"tokens": ["北京"]})["warning"]
    assert "warning" not in ask(on(view, tokenizer="words"), {"tokens": ["Beijing"]})


def test_a_sketch_too_small_to_learn_from_is_not_sure():
    sketch = Sketch(2, 1)
    sketch.update(["a"] * 9 + list("bcdefg"))
    reply = ask(on(View(sketch)), {"tokens": ["a"]})
    assert "warning" in reply or reply["results"][0]["upper"] >= 9
