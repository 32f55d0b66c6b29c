"""The query agent alone, on Apache Kafka, with answers that a test can hold up."""

import json
import threading
import time
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer

from streamproc import Client, QueryError
from streamproc.queries import Answerer
from streamproc.queries.cost import Cost
from streamproc.shards.partition import Partition
from streamproc.storage.keys import ViewKey
from streamproc.worker.consuming import query_agent
from tests.faults.topics import Topics
from tests.queries.views import COUNTS, view_of
from tests.support.wait import wait_for

pytestmark = pytest.mark.slow

LONG_AGO = int((time.time() - 3600) * 1000)


class HeldAnswerer(Answerer):
    """A request for "large" is costly, and takes until the `gate` opens."""

    def __init__(self, settings):
        super().__init__(settings, {ViewKey(name): view_of(COUNTS) for name in settings.sketches})
        self.gate, self.begun = threading.Event(), []

    def cost(self, request):
        return Cost(20) if request.tokens == ["large"] else Cost()

    def answer(self, request):
        if request.tokens == ["large"]:
            self.begun.append(request.id)
            self.gate.wait()
        return super().answer(request)


@pytest.fixture
def desk(settings):
    topics, producer = Topics(settings.broker), Producer({"bootstrap.servers": settings.broker})
    topics.create(settings.query_topic)
    topics.create(settings.reply_topic, config={"max.message.bytes": "5000"})
    answerer = HeldAnswerer(settings)
    agent = query_agent.QueryAgent(settings, answerer, lambda *_: None)

    def start():
        agent.start(fetch_wait_ms=50)
        agent.take_over([Partition(settings.query_topic, 0)])
        wait_for(lambda: agent.is_answering)

    def ask(id, tokens=("whale",), timestamp=0, **fields):
        value = json.dumps({"id": id, "tokens": list(tokens), **fields})
        producer.produce(settings.query_topic, value, timestamp=timestamp)
        assert producer.flush(30) == 0

    def replies(until):
        def arrived():
            found = [json.loads(record.value()) for record in topics.read(settings.reply_topic)]
            return any(reply["id"] == until for reply in found) and found

        return [(r["id"], r.get("error", {}).get("code", "ok")) for r in wait_for(arrived)]

    yield SimpleNamespace(start=start, ask=ask, replies=replies, agent=agent, answerer=answerer)
    answerer.gate.set()
    agent.close()


def test_large_requests_are_shared_and_shed_while_small_ones_pass(desk, settings, caplog):
    desk.start()
    desk.ask("first", ["large"])
    wait_for(lambda: desk.answerer.begun)
    for id in ("first", "second", "second", "third"):
        desk.ask(id, ["large"])
    desk.ask("small")
    assert desk.replies(until="small") == [("third", "overloaded"), ("small", "ok")]
    assert "refused a request: the worker has no time" in caplog.text
    with Client(settings) as client, pytest.raises(QueryError, match="no time for this request"):
        client.query(["large"], timeout=2)

    desk.answerer.gate.set()
    wait_for(lambda: desk.replies(until="second").count(("second", "ok")) == 2)
    assert desk.replies(until="first").count(("first", "ok")) == 2
    assert desk.answerer.begun == ["first", "second"]


def test_a_request_is_not_worked_on_after_its_client_has_given_up(desk, settings):
    desk.start()
    desk.ask("first", ["large"])
    with Client(settings) as client, pytest.raises(TimeoutError):
        client.query(["large"], timeout=0.3)
    desk.ask("small")
    desk.replies(until="small")
    desk.answerer.gate.set()
    wait_for(lambda: "overloaded" in dict(desk.replies(until="first")).values())
    assert desk.answerer.begun == ["first"]


def test_old_requests_are_dropped_whenever_they_were_left_waiting(desk, monkeypatch):
    desk.ask("before the takeover", timestamp=LONG_AGO)
    desk.start()
    desk.ask("from a slow clock", timestamp=LONG_AGO)
    desk.replies(until="from a slow clock")

    def freeze():
        desk.agent.on_progress = lambda: None
        desk.ask("during the pause", timestamp=LONG_AGO)
        desk.ask("recent")
        time.sleep(query_agent._ABSENT_SECONDS)

    monkeypatch.setattr(query_agent, "_ABSENT_SECONDS", 1)
    desk.agent.on_progress = freeze
    desk.ask("last")
    answered = [id for id, _ in desk.replies(until="recent")]
    assert answered == ["from a slow clock", "last", "recent"]


def test_replies_that_cannot_go_where_they_should_are_explained(desk, caplog):
    desk.start()
    for id in range(3):
        desk.ask(id, reply_to="payments")
    desk.ask("long", [str(hash(str(n))) for n in range(2000)])
    forbidden = [(id, "forbidden_reply_topic") for id in range(3)]
    assert desk.replies(until="long") == [*forbidden, ("long", "too_large")]
    (line,) = caplog.messages
    assert "'payments' is not among the worker's reply_topics" in line
