import socket
from urllib.parse import quote, urlsplit

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamproc.errors import StreamprocError, UnreachableError
from streamproc.messages import Request
from streamproc.status import Health
from streamproc.web import parameters
from streamproc.web.server import WebServer
from tests.web.backend import Backend, fetch

ROUTES = ["/", "/api/query", "/api/top", "/api/status", "/api/history", "/healthz", "/metrics"]


def counts(response):
    assert response.status == 200, response.text
    return [(result["token"], result["count_min"]) for result in response.json["results"]]


def test_tokens_come_back_in_order_and_as_text(worker):
    response = fetch(worker.url, "/api/query?token=007&token=a%2Bb&token=%C3%A9%26%3D&token=no")
    assert counts(response) == [("007", 2), ("a+b", 7), ("é&=", 5), ("no", 0)]


def test_every_option_reaches_the_answer(worker):
    options = "id=q1&sketch=tokens&estimator=dp&population=vocabulary&level=0.5&window=5m"
    response = fetch(worker.url, f"/api/query?token=ship&{options}&threshold=4&distribution=true")
    assert counts(response) == [("ship", 4)]
    for name, value in (option.split("=") for option in options.split("&")):
        assert str(response.json[name]) == value
    assert response.json["results"][0]["p_above"] == 0
    assert response.json["results"][0]["distribution"]["ends"][-1] == 4


def test_times_rates_sums_and_groups_are_read_from_the_address():
    query = (
        "k=3&start=2026-03-02T09:00+01:00&end=-2h&step=1h&against=all&threshold=5/s&sum=1&group=007"
    )
    assert parameters.top_request(query) == Request(
        top=3,
        start="2026-03-02T09:00+01:00",
        end="-2h",
        step="1h",
        against="all",
        threshold="5/s",
        sum=True,
        group="007",
    )
    assert parameters.groups_request("window=5m&start=") == Request(groups=1000, window="5m")


def test_alerts_and_groups_have_routes(worker):
    assert fetch(worker.url, "/api/alerts").json == {"alerts": []}
    refused = fetch(worker.url, "/api/groups")
    assert (refused.status, refused.json["error"]["code"]) == (400, "no_groups")


def test_an_empty_option_is_an_absent_one(worker):
    assert counts(fetch(worker.url, "/api/query?token=ship&window=&level=")) == [("ship", 30)]


@pytest.mark.parametrize(("query", "size"), [("", 5), ("?k=2", 2), ("?top=2", 2)])
def test_top(worker, query, size):
    found = counts(fetch(worker.url, f"/api/top{query}"))
    assert found[:2] == [("whale", 120), ("ship", 30)]
    assert len(found) == size


def test_status_and_history(worker):
    worker.count({"ship": 6}).count({"ship": 10})
    assert fetch(worker.url, "/api/status").json["sketches"]["tokens"]["total"] == 180
    fits = fetch(worker.url, "/api/history?limit=2").json["fits"]
    assert [fit["total"] for fit in fits] == [170, 180]


def test_history_and_queries_choose_among_sketches_alike(serve):
    worker = serve(Backend(sketches={"urls": {"width": 64}, "tokens": {"width": 64}}))
    for route in ("history", "top"):
        assert fetch(worker.url, f"/api/{route}").json["sketch"] == "tokens"
        assert fetch(worker.url, f"/api/{route}?sketch=urls").json["sketch"] == "urls"


@pytest.mark.parametrize(
    ("path", "status", "code", "words"),
    [
        ("/api/query", 400, "bad_request", "?token=whale"),
        ("/api/query?tokens=a", 400, "bad_request", "'tokens'; known: token,"),
        ("/api/query?token=%FF", 400, "bad_request", "not UTF-8"),
        ("/api/query?token=a&level=95", 400, "bad_request", "not 95"),
        ("/api/query?token=a&level=nan", 400, "bad_request", "not 'nan'"),
        ("/api/query?token=a&level=.5&level=.6", 400, "bad_request", "given twice"),
        ("/api/query?token=a&estimator=best", 400, "bad_request", "nggp"),
        ("/api/query?token=a&distribution=maybe", 400, "bad_request", "true or false"),
        ("/api/query?token=a&reply_to=t", 400, "bad_request", "'reply_to'"),
        ("/api/query?token=a&sketch=word", 404, "unknown_sketch", "known: tokens"),
        ("/api/top?window=1h", 404, "unknown_window", "known: 5m"),
        ("/api/top?k=1001", 413, "too_large", "1,000"),
        pytest.param("/api/query?token=" + "a" * 70_000, 413, "too_large", "65,536", id="long"),
        ("/api/top?k=2.5", 400, "bad_request", "whole number"),
        ("/api/top?k=2&top=3", 400, "bad_request", "give one"),
        ("/api/top?k=101&distribution=1", 413, "too_large", "up to 100"),
        ("/api/history?limit=0", 400, "bad_request", "from 1 to"),
        ("/api/history?sketch=word", 404, "unknown_sketch", "known: tokens"),
        ("/table/", 404, "not_found", "/api/query"),
        ("/static/../routes.py", 404, "not_found", "no route"),
    ],
)
def test_a_mistake_is_explained(worker, path, status, code, words):
    response = fetch(worker.url, path)
    assert (response.status, response.json["error"]["code"]) == (status, code)
    assert words in response.json["error"]["message"]


def test_an_error_keeps_the_id(worker):
    assert fetch(worker.url, "/api/top?k=0&id=q2").json["id"] == "q2"


@settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(
    st.sampled_from(["query?token=a&", "top?", "history?"]),
    st.sampled_from(["token", "id", "k", "level", "threshold", "window", "sketch", "limit"]),
    st.binary(max_size=8) | (st.floats() | st.integers()).map(str) | st.text(max_size=8),
)
def test_no_parameter_is_the_servers_fault(worker, route, name, value):
    response = fetch(worker.url, f"/api/{route}{name}={quote(value)}")
    assert response.status in (200, 400, 404)
    assert ("error" in response.json) == (response.status != 200)


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
def test_http_is_read_only(worker, method):
    for path in ROUTES:
        response = fetch(worker.url, path, method)
        assert (response.status, response.headers["Allow"]) == (405, "GET, HEAD")


def test_every_response_forbids_outside_requests_and_sniffing(worker):
    for path in [*ROUTES, "/static/main.js", "/missing"]:
        headers = fetch(worker.url, path).headers
        assert headers["Content-Security-Policy"].startswith("default-src 'none'")
        assert headers["X-Content-Type-Options"] == "nosniff"
        assert "Access-Control-Allow-Origin" not in headers


def test_a_worker_that_is_loading_does_not_answer_zero(serve):
    worker = serve(Backend())
    worker.ready = Health(False, "starting")
    response = fetch(worker.url, "/api/query?token=whale")
    assert (response.status, response.json["error"]["code"]) == (503, "unavailable")
    worker.count({"whale": 2})
    assert counts(fetch(worker.url, "/api/query?token=whale")) == [("whale", 2)]


def test_each_probe_gives_its_own_verdict(worker):
    def probes():
        responses = (fetch(worker.url, path) for path in ("/healthz", "/readyz"))
        return [(response.status, response.json["reason"]) for response in responses]

    worker.ready = Health(False, "rebalancing")
    assert probes() == [(200, "counting"), (503, "rebalancing")]
    worker.alive, worker.ready = Health(False, "stalled"), Health(True, "counting")
    assert probes() == [(503, "stalled"), (200, "counting")]


@pytest.mark.parametrize(
    ("error", "status", "shown"),
    [(UnreachableError("no database"), 503, True), (RuntimeError("inner detail"), 500, False)],
)
def test_only_a_known_failure_is_shown_to_the_caller(worker, error, status, shown):
    async def history(*_):
        raise error

    worker.history = history
    response = fetch(worker.url, "/api/history")
    assert (response.status, str(error) in response.text) == (status, shown)


def test_a_taken_port_is_one_clear_error(worker, run):
    port = urlsplit(worker.url).port
    with pytest.raises(StreamprocError, match=f"127.0.0.1:{port}: Address already in use; choose"):
        run(WebServer(Backend(web_port=port)).start())


def test_stopping_frees_the_port(worker, run):
    run(worker.server.stop())
    socket.create_server(("127.0.0.1", urlsplit(worker.url).port)).close()
    with pytest.raises(ConnectionRefusedError):
        fetch(worker.url, "/healthz")
