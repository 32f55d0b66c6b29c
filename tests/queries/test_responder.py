import json
import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc import Settings
from streamproc.messages import MAX_REQUEST_BYTES, MAX_TOKENS, Request
from streamproc.queries import Answerer, Responder
from tests.queries.views import ask, respond, responder_for

REPLIES = "streamproc.replies"


@pytest.fixture(scope="module")
def responder():
    return responder_for(Settings())


@pytest.mark.parametrize(
    ("value", "token"),
    [
        (b"whale", "whale"),
        (b"whale\r\n", "whale"),
        (b"null", "null"),
        (b"007", "007"),
        (b'["x"]', '["x"]'),
        (b'\xef\xbb\xbf {"tokens": ["whale"], "level": null}\n', "whale"),
    ],
)
def test_what_a_console_producer_sends(responder, value, token):
    (result,) = ask(responder, value)["results"]
    assert (result["token"], "error" in result) == (token, False)


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (None, "is empty"),
        (b"caf\xe9", "not UTF-8 at byte 3"),
        (b'{"tokens": ["a"', "not valid JSON"),
        (b'{"tokens": ["\\ud800"]}', "not valid JSON"),
        (b'{"tokens": ["a"], "level": NaN}', "not valid JSON"),
        (b'{"tokens": ' + b"[" * 100_000, "the request"),
        (b'{"tokens": ' + b"[" * 50 + b"]" * 50 + b"}", "each token must be a string"),
        (b'{"id": ["q"], "top": 1}', "id must be"),
        (b'{"id": "' + b"q" * 300 + b'", "top": 1}', "id must be"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_an_unreadable_request_gets_an_error(responder, value, words):
    reply = ask(responder, value)
    assert (reply["id"], reply["error"]["code"]) == (None, "bad_request")
    assert words in reply["error"]["message"]


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({}, "bad_request", "give either"),
        ({"tokens": ["a"], "top": 1}, "bad_request", "give either"),
        ({"tokens": "whale"}, "bad_request", "a list of strings"),
        ({"tokens": [4.04]}, "bad_request", "whole number, not 4.04"),
        ({"top": 0}, "bad_request", "from 1 to 1,000, not 0"),
        ({"top": 1001}, "too_large", "from 1 to 1,000, not 1001"),
        ({"groups": 10_001}, "too_large", "from 1 to 10,000"),
        ({"top": 1, "group": "g" * 4097}, "too_large", "4,096 characters"),
        ({"top": True}, "bad_request", "top must be"),
        ({"top": 1, "level": 95}, "bad_request", "such as 0.95, not 95"),
        ({"top": 1, "threshold": "9"}, "bad_request", "threshold must be"),
        ({"top": 1, "treshold": 9}, "bad_request", "did you mean 'threshold'?"),
        ({"top": 1, "estimator": "best"}, "bad_request", "nggp, nigp, dp, cms, cmm, not 'best'"),
        ({"top": 1, "population": []}, "bad_request", "stream, vocabulary"),
        ({"top": 1, "reply_to": 5}, "bad_request", "reply_to must be"),
        ({"top": 1, "sketch": "word"}, "unknown_sketch", "no sketch 'word'; known: tokens"),
        ({"top": 1, "window": "5m"}, "unknown_window", "add it to the sketch's windows"),
        ({"top": 101, "distribution": True}, "too_large", "up to 100 tokens"),
        ({"tokens": ["a"] * (MAX_TOKENS + 1)}, "too_large", "10,000 tokens, not 10,001"),
    ],
)
def test_an_error_reaches_the_one_who_asked(responder, fields, code, words):
    out = respond(responder, {"id": 7} | fields, [("reply_to", f"{REPLIES}.me".encode())])
    reply = json.loads(out.value)
    assert (out.topic, out.key, out.code) == (f"{REPLIES}.me", b"7", code)
    assert (reply["id"], reply["error"]["code"]) == (7, code)
    assert words in reply["error"]["message"]


def test_the_limits_on_bytes(responder):
    assert respond(responder, b"x" * (MAX_REQUEST_BYTES + 1)).code == "too_large"
    assert ask(responder, b"x" * 70_000)["results"][0]["error"]["code"] == "bad_token"
    noise = random.Random(0)
    incompressible = [noise.randbytes(150).hex() for _ in range(MAX_TOKENS)]
    assert "fewer tokens" in ask(responder, {"tokens": incompressible})["error"]["message"]


def test_the_key_is_the_id_or_else_the_requests_key(responder):
    assert respond(responder, {"id": "é", "top": 1}, key=b"k").key == "é".encode()
    assert respond(responder, b"whale", key=b"k").key == b"k"
    assert respond(responder, b"whale", key=b"k" * 900_000).key is None


def test_springs_headers(responder):
    correlation = bytes(range(240, 256))
    headers = [
        ("kafka_replyTopic", f"{REPLIES}.spring".encode()),
        ("kafka_replyPartition", struct.pack(">i", 258)),
        ("kafka_correlationId", correlation),
        ("__TypeId__", b"com.example.Query"),
    ]
    for value in (b"whale", b"{broken"):
        out = respond(responder, value, headers)
        assert (out.topic, out.partition) == (f"{REPLIES}.spring", 258)
        assert out.headers == [
            ("kafka_correlationId", correlation),
            ("content-type", b"application/json"),
        ]


@pytest.mark.parametrize(
    ("header", "value", "code", "partition"),
    [
        ("kafka_replyPartition", b"2", "ok", 2),
        ("kafka_replyPartition", struct.pack(">i", -1), "bad_request", None),
        ("kafka_replyPartition", b"\x01", "bad_request", None),
        ("reply_to", b"", "ok", None),
        ("reply_to", None, "ok", None),
        ("reply_to", b"\xff", "forbidden_reply_topic", None),
        ("correlation_id", bytes(5000), "too_large", None),
    ],
    ids=lambda value: repr(value)[:22],
)
def test_odd_headers(responder, header, value, code, partition):
    out = respond(responder, b"whale", [(header, value)])
    assert (out.topic, out.partition, out.code) == (REPLIES, partition, code)


def test_the_body_names_the_topic_before_a_header(responder):
    request = {"top": 1, "reply_to": f"{REPLIES}.body"}
    assert respond(responder, request, {"reply_to": b"orders"}).topic == f"{REPLIES}.body"


@pytest.mark.parametrize(
    ("allowed", "topic"),
    [
        (None, "orders"),
        (None, "streamproc_replies"),
        (None, "streamproc.replies/x"),
        (None, "streamproc.replies.x.changelog"),
        (["*"], "tokens"),
        (["*"], "streamproc.queries"),
        (["*"], "streamproc.dead-letters"),
        (["*"], "streamproc.tokens.changelog"),
        (["*"], "streamproc-__assignor-__leader"),
        (["*"], "__consumer_offsets"),
    ],
)
def test_a_forbidden_topic_gets_nothing_and_the_usual_one_gets_the_error(allowed, topic):
    headers = [("kafka_replyPartition", b"9"), ("correlation_id", b"c")]
    request = {"top": 1, "reply_to": topic}
    out = respond(responder_for(Settings(reply_topics=allowed)), request, headers)
    assert (out.topic, out.partition, out.code) == (REPLIES, None, "forbidden_reply_topic")
    assert ("correlation_id", b"c") in out.headers


def test_other_topics_can_be_allowed():
    responder = responder_for(Settings(reply_topics=["shop.*"]))
    for topic in ("shop.answers", REPLIES):
        out = respond(responder, {"top": 1, "reply_to": topic})
        assert (out.topic, out.code) == (topic, "ok")


def test_a_failure_of_ours_is_logged_and_answered(caplog):
    without_views = Responder(Settings(), Answerer(Settings(), {}))
    assert respond(without_views, b"whale").code == "internal"
    assert "KeyError" in caplog.text


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=4
)
FIELDS = st.dictionaries(st.sampled_from([*Request.__struct_fields__, "cls"]), VALUES, max_size=2)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.binary() | FIELDS | FIELDS.map(lambda fields: {"tokens": ["whale"]} | fields))
def test_any_request_gets_an_answer_or_a_reason(responder, value):
    reply = ask(responder, value)
    assert "results" in reply or reply["error"]["code"] != "internal"
