"""Ranges, prefixes, quantiles and distinct tokens, from records to replies and alerts."""

import json

import pytest

from streamproc.errors import QueryError
from tests.alerts.test_alerter import Watched
from tests.cli.running import run
from tests.queries.service import Service, counts

TIMED = {"windows": ["5m"], "history": "1d", "format": "json", "field": "v", "group_by": "g"}


def send(service, values, group="a", ago=0):
    service.send(*({"v": value, "g": group} for value in values), ago=ago)


def exact(figure):
    assert figure.lower == figure.estimate == figure.upper
    return figure.estimate


@pytest.fixture(scope="module")
def clients(tmp_path_factory):
    """Two revisions of different kinds, of which the first counted ten minutes ago."""
    service = Service(tmp_path_factory.mktemp("clients"), tokenizer="address", **TIMED)
    send(service, ["10.1.0.1", "10.1.0.2", "10.2.0.1", "nobody"] * 50, ago=600)
    service.show()
    service.configure(tokenizer="address", memory="32KiB", revision=2, **TIMED)
    send(service, ["::ffff:10.1.0.1", "2001:db8::1"] * 50)
    send(service, [f"10.1.7.{n}" for n in range(250)], group="b")
    service.show()
    return service


def test_a_range_is_summed_over_revisions_and_split_by_span_and_group(clients):
    asked = ["10.1.0.0/16", "10.1.0.2..10.1.7.9", "::/0", "::ffff:a01:1"]
    assert list(counts(clients.ask(tokens=asked)).values()) == [400, 60, 50, 100]
    assert list(counts(clients.ask(tokens=asked, window="5m")).values()) == [300, 10, 50, 50]
    assert list(counts(clients.ask(tokens=asked, group="b")).values()) == [250, 10, 0, 0]
    reply = clients.ask(tokens=["10.0.0.0/8", "10.0.0.0/40"], start="-15m", step="5m")
    good, bad = reply.results
    assert [point.estimate for point in good.series if point.estimate] == [150, 300]
    assert (reply.total, bad.error.code) == (500, "bad_token")


def test_a_sum_of_overlapping_ranges_says_so(clients):
    apart = clients.ask(tokens=["10.1.0.0/16", "10.2.0.1"], sum=True)
    assert (apart.sum.estimate, "overlap" in (apart.warning or "")) == (450, False)
    assert "overlap" in clients.ask(tokens=["10.1.0.0/16", "10.1.0.1"], sum=True).warning


def test_lists_of_prefixes(clients):
    assert counts(clients.ask(top=2, prefix=24)) == {"10.1.7.0/24": 250, "10.1.0.0/24": 150}
    assert counts(clients.ask(top=9, prefix=[8, 48], window="5m")) == {
        "10.0.0.0/8": 300,
        "2001:db8::/48": 50,
    }
    assert "10.1.7.0/24" in counts(clients.ask(top=9, prefix="auto"))
    inside = clients.ask(top=9, within="10.1.0.0/24")
    assert (counts(inside), inside.complete) == ({"10.1.0.1": 100, "10.1.0.2": 50}, True)
    risen = clients.ask(top=9, prefix=24, within="10.1.0.0/16", window="5m", against="1h")
    assert counts(risen) == {"10.1.7.0/24": 250}


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"top": 1, "within": "10.1.0.1"}, "is one value"),
        ({"top": 1, "within": "10.1.0.0/16", "prefix": 8}, "at least 16"),
        ({"top": 1, "within": "/api/*"}, "ask for 192.0.2.7"),
        ({"tokens": [], "within": "10.0.0.0/8"}, "narrows a list"),
        ({"quantiles": [0.5]}, "need the tokenizer 'number'"),
    ],
)
def test_a_request_that_does_not_fit_is_refused(clients, fields, said):
    with pytest.raises(QueryError, match=said):
        clients.ask(**fields)


def test_distinct_tokens_of_spans_steps_and_groups(clients):
    assert exact(clients.ask(distinct=True).distinct) == 254
    assert exact(clients.ask(distinct=True, group="a").distinct) == 4
    reply = clients.ask(distinct=True, start="-15m", step="5m")
    assert [point.estimate for point in reply.distinct.series if point.estimate] == [3, 252]
    for against in ("1h", "all"):
        reply = clients.ask(distinct=True, window="5m", against=against)
        assert (exact(reply.new), exact(reply.novelty)) == (251, pytest.approx(250 / 350))
    assert counts(clients.ask(distinct=True, groups=5)) == {"b": 250, "a": 4}


def test_quantiles_of_weighted_numbers_step_by_step(tmp_path):
    service = Service(tmp_path, tokenizer="number", count_field="n", **TIMED)
    service.send({"v": 0.25, "g": "a", "n": 90}, {"v": "1e3", "g": "b", "n": 10}, ago=120)
    service.send({"v": -7, "g": "a", "n": 100})
    service.show()
    reply = service.ask(quantiles=[0.5, 0.95, 0.96], window="5m", step="1m", tokens=["..0.25"])
    assert ([exact(q) for q in reply.quantiles], counts(reply)) == (
        [-7, 0.25, 1000],
        {"..0.25": 190},
    )
    assert [point.estimate for point in reply.quantiles[1].series] == [1000, -7]
    assert exact(service.ask(quantiles=[0], group="b").quantiles[0]) == 1000
    assert "no number" in service.ask(quantiles=[0.5], group="c").warning


@pytest.mark.parametrize("prefix", [24, "auto"])
def test_a_flood_from_quiet_addresses_fires_for_their_subnet(tmp_path, prefix):
    alert = {"window": "1m", "rate": "600/1m", "prefix": prefix}
    watched = Watched(tmp_path, alert, tokenizer="address")
    watched.send(*[f"10.{n}.0.1" for n in range(250)] * 4)
    watched.send(*[f"203.0.113.{n}" for n in range(250)] * 4)
    watched.run(15)
    fired = {token for token, _ in watched.said()}
    assert fired - {"10.0.0.0/8"} == {"203.0.113.0/24"}
    watched.run(135)
    assert set(watched.said()[len(fired) :]) == {(token, "resolved") for token in fired}


def test_a_client_that_touches_many_ports_fires(tmp_path):
    alert = {"window": "1m", "distinct": 500}
    watched = Watched(tmp_path, alert, format="json", field="v", group_by="g")
    send(watched, [80, 443] * 2000, "browser")
    send(watched, range(500), "careful")
    send(watched, range(520), "scanner")
    watched.run(15)
    watched.run(135)
    assert watched.said() == [("scanner", "firing"), ("scanner", "resolved")]
    assert (watched.topic[0].group, watched.topic[0].posterior.estimate) == ("scanner", 520)


def test_a_word_that_fills_one_record_is_no_rise(tmp_path):
    service = Service(tmp_path, windows=["5m", "1h"])
    usual = [" ".join(f"w{(n + i) % 300}" for i in range(20)) for n in range(600)]
    service.send(*usual, ago=900)
    service.send(*usual, "filler " * 60, *["news"] * 60)
    service.show()
    assert list(counts(service.ask(top=9, window="5m", against="1h"))) == ["news"]


def test_files_answer_with_no_service(tmp_path):
    (path := tmp_path / "paths.txt").write_text("/api/a%5fb?x\n/api/a_b\n/api/v2/c\n/d\n")

    def ask(*words):
        return json.loads(
            run(tmp_path, *words, "--file", path, "--tokenizer", "path", "--json").stdout
        )

    assert [r["estimate"] for r in ask("query", "/api/*", "/api/a_b")["results"]] == [3, 2]
    listed = ask("top", "--prefix", "2", "--within", "/api/*")["results"]
    assert [result["token"] for result in listed] == ["/api/a_b/*", "/api/v2/*"]
    assert ask("distinct")["distinct"]["estimate"] == 3
