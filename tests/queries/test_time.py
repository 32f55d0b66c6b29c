"""Past spans, series, rates and what rose."""

from collections import Counter
from datetime import timedelta

import numpy as np
import pytest

from streamproc import QueryError
from streamproc.messages import Request
from streamproc.queries import Answerer
from tests.queries.service import Service, counts, moment
from tests.shards.building import NOW

HOUR = 3600


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Ten days: "tick" once an hour, and "spike" 7 times in the hour that began 26 hours ago."""
    service = Service(tmp_path_factory.mktemp("days"), windows=["5m", "24h"], history="30d")
    service.send_dated([(NOW - hour * HOUR, "tick") for hour in range(240)])
    service.send_dated([(NOW - 26 * HOUR + minute * 60, "spike") for minute in range(7)])
    service.show()
    return service


def refusal(service, **fields):
    with pytest.raises(QueryError) as caught:
        service.ask(**fields)
    return caught.value.code, caught.value.message


def test_a_past_span_is_widened_to_whole_panes_and_says_so(days):
    reply = days.ask(top=5, start=moment(NOW - 26 * HOUR + 600), end=moment(NOW - 25.5 * HOUR))
    assert (reply.span.start, reply.span.end) == (moment(NOW - 26 * HOUR), moment(NOW - 25 * HOUR))
    assert (counts(reply), reply.total, reply.complete) == ({"spike": 7, "tick": 1}, 8, True)
    assert (reply.results[0].rate, reply.seconds, reply.warning) == (7 / HOUR, HOUR, None)


@pytest.mark.parametrize(
    "start",
    [
        "-26h",
        "now-1d2h",
        timedelta(hours=-26),
        "2027-01-14T06:00Z",
        "2027-01-14 07:00+01:00",
        NOW - 26 * HOUR,
        str(int(NOW - 26 * HOUR) * 1000),
        NOW - 26 * HOUR + 0.5,
    ],
)
def test_a_start_can_be_spelled_in_several_ways(days, start):
    assert counts(days.ask(tokens=["spike", "tick"], start=start)) == {"spike": 7, "tick": 27}


def test_a_series_is_contiguous_and_adds_up(days):
    reply = days.ask(tokens=["spike", "tick"], start="-48h", step="1h", sum=True)
    spike, tick = (result.series for result in reply.results)
    assert [p.start for p in spike if p.estimate] == [moment(NOW - 26 * HOUR)]
    assert [(p.estimate, p.lower, p.upper) for p in tick] == [(1, 1, 1)] * 49
    assert [p.start for p in tick] + [reply.span.end] == [reply.span.start] + [p.end for p in tick]
    assert sum(p.estimate for p in reply.sum.series) == reply.sum.estimate == 56
    assert reply.warning is None


def test_a_steady_stream_has_one_rate_in_long_and_short_points(tmp_path):
    service = Service(tmp_path, NOW + 60, history="2d")
    service.send_dated([(NOW + 30 - 60 * minute, "a a a") for minute in range(301)])
    service.show()
    series = service.ask(tokens=["a"], start=NOW - 5 * HOUR, step="1m").results[0].series
    assert {point.estimate for point in series} == {3, 180}
    assert {(p.rate, p.rate_lower, p.rate_upper) for p in series} == {(3 / 60,) * 3}


def test_a_series_that_is_asked_again_shows_what_came_late(tmp_path):
    service = Service(tmp_path, windows=["5m"])
    answerer = Answerer(service.settings, service.loader.views, lambda: service.now)
    seen = []
    for ago in (120, 120, 240):
        service.send("a b b", ago=ago)
        service.show()
        for token in "ab":
            (result,) = answerer.answer(Request(tokens=[token], window="5m", step="1m")).results
            seen.append("".join(str(point.estimate) for point in result.series))
    assert seen == ["000100", "000200", "000200", "000400", "010200", "020400"]


def test_a_window_and_a_top_list_have_series_too(days):
    (tick,) = days.ask(top=1, window="5m", step="1m").results
    assert [point.estimate for point in tick.series] == [0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"start": "-60d"}, "the history begins at 2026-12-"),
        ({"start": "-60d", "end": "-50d"}, "lies before the history"),
        ({"start": "2030-01-01", "end": "2031-01-01"}, "lies after the newest counts"),
        ({"start": "-9d", "step": "1h"}, "some points span more than 1h, up to 86,400 s"),
        ({"start": "-20d", "end": "-19d", "against": "all"}, "nothing was counted in this span"),
        ({"start": "-20d", "against": "all"}, "nothing was counted in the rest of all time"),
    ],
)
def test_a_span_that_cannot_be_covered_is_explained(days, fields, words):
    assert words in days.ask(tokens=["tick"], **fields).warning


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"start": "-1h", "end": "-2h"}, "bad_request", "start must lie before end"),
        ({"start": "yesterday"}, "bad_request", "ISO 8601"),
        ({"start": "17000000000"}, "bad_request", "ISO 8601"),
        ({"start": "-1h", "window": "5m"}, "bad_request", "either window, or start"),
        ({"step": "1h"}, "bad_request", "step needs a span"),
        ({"threshold": "5/1m"}, "bad_request", "needs a span"),
        ({"window": "5m", "threshold": "5/0s"}, "bad_request", "a rate such as"),
        ({"window": "24h", "against": "5m"}, "bad_request", "against must be longer"),
        ({"window": "5m", "against": "40d"}, "unknown_window", "no window '40d'"),
        ({"window": "3h"}, "unknown_window", "start = '-3h'"),
        ({"start": "-30d", "step": "1m"}, "too_large", "up to 1,000 points, not 43,200"),
        ({"start": "-30d", "step": "1h", "top": 100}, "too_large", "up to 20,000 points"),
        ({"group": "a"}, "no_groups", "set group_by"),
    ],
)
def test_what_cannot_be_answered_is_refused(days, fields, code, words):
    found, message = refusal(days, **{"top": 1} | fields)
    assert (found, words in message) == (code, True), message


def test_a_sketch_without_times_has_no_past(tmp_path):
    assert refusal(Service(tmp_path), top=1, start="-1h")[0] == "no_history"


@pytest.mark.parametrize("fields", [{"start": "-1h"}, {"end": "-1h"}, {"window": "5m"}])
def test_before_the_first_view_every_question_has_an_empty_answer(tmp_path, fields):
    service = Service(tmp_path, windows=["5m"], history="2d", format="json", group_by="g")
    more = {"step": "1m", "against": "all", "threshold": "1/s", "sum": True, "group": "x"}
    reply = service.ask(tokens=["a"], **fields, **more)
    assert (counts(reply), reply.as_of) == ({"a": 0}, None)
    assert "nothing has been counted yet" in reply.warning


@pytest.mark.slow
def test_a_steady_rate_is_the_same_wherever_in_a_pane_it_is_asked(tmp_path):
    service = Service(tmp_path, NOW, windows=["1m"])
    over_as_a_count = []
    for second in range(6, 200, 6):
        service.now = NOW + second
        service.send(*["a"] * 70, ago=3)
        service.show()
        (result,) = service.ask(tokens=["a"], window="1m", threshold="1000/1m").results
        assert result.p_above == 0
        if second >= 60:
            assert result.rate_lower == result.rate_upper == pytest.approx(700 / 60)
            assert service.ask(top=1, window="1m", threshold="600/m").results[0].p_above > 0.999
            over_as_a_count.append(result.estimate > 1000)
    assert any(over_as_a_count)


@pytest.mark.parametrize("against", ["1h", "all"])
def test_what_rose_is_what_chance_does_not_explain(tmp_path, against):
    service = Service(tmp_path, windows=["5m", "1h"])
    before = Counter(rare=1, busy=1000, steady=5000, gone=2000)
    after = Counter(rare=3, busy=3000, steady=4898, new=100)
    service.send(" ".join(before.elements()), ago=1800)
    service.send(" ".join(after.elements()))
    service.show()
    risen = service.ask(top=10, window="5m", against=against)
    assert set(counts(risen)) == {"new", "busy"}
    assert (risen.total, risen.against_total, risen.complete) == (8001, 8001, True)
    rare, busy, gone = service.ask(
        tokens=["rare", "busy", "gone"], start="-5m", against=against
    ).results
    assert rare.ratio_lower < 1 < rare.ratio_upper
    assert 2.7 < busy.ratio_lower < 3 < busy.ratio_upper < 3.3
    assert gone.ratio_upper < 0.01
    a, b = (np.array([side[token] for token in before | after]) for side in (before, after))
    assert risen.similarity == pytest.approx(a @ b / np.hypot.reduce(a) / np.hypot.reduce(b), 1e-3)


def test_a_past_span_is_compared_with_the_time_before_it(days):
    reply = days.ask(
        tokens=["spike"], start=moment(NOW - 26 * HOUR), end=moment(NOW - 25 * HOUR), against="24h"
    )
    assert (reply.total, reply.against_total) == (8, 23)
    assert reply.results[0].ratio_lower > 1
