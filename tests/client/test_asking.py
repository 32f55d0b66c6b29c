import asyncio
import gc
import random
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamproc import (
    AsyncClient,
    Client,
    QueryError,
    QueryTimeoutError,
    SettingsError,
    StreamprocError,
    UnreachableError,
)
from tests.client.topics import read
from tests.queries.views import AS_OF, COUNTS


@pytest.fixture
def dead_address():
    """A port that is ours, and where nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{reserved.getsockname()[1]}"


def test_replies_are_typed_and_errors_are_raised(settings, answering):
    with answering(settings), Client(settings) as client:
        reply = client.query(["whale", "New York"], threshold=1000, level=0.5)
        assert (reply.total, reply.as_of, reply.level) == (sum(COUNTS.values()), AS_OF, 0.5)
        whale, two_words = reply.results
        assert (whale.count_min, whale.p_above) == (1226, pytest.approx(1))
        assert (two_words.estimate, two_words.error.code) == (None, "bad_token")
        assert [result.token for result in client.top(2).results] == ["the", "whale"]
        with pytest.raises(QueryError, match="no sketch 'word'") as caught:
            client.query(["whale"], sketch="word")
        assert caught.value.code == "unknown_sketch"


def test_the_first_reply_is_never_missed(on_kafka, answering, monkeypatch):
    monkeypatch.setattr("streamproc.client.asking._FIRST_REPEAT", 1e9)  # no second chance
    with answering(on_kafka):
        for _ in range(8):
            with Client(on_kafka) as client:
                assert client.query(["ahab"]).results[0].count_min == 500


def test_concurrent_clients_get_only_their_own_replies(settings, answering):
    def ask(number):
        random.seed(0)
        tokens = [f"own{number}", "whale"]
        return [result.token for result in clients[number % 3].query(tokens).results] == tokens

    with answering(settings), Client(settings) as a, Client(settings) as b, Client(settings) as c:
        clients = a, b, c
        with ThreadPoolExecutor(12) as pool:
            assert all(pool.map(ask, range(120)))


def test_ten_thousand_long_tokens_fit_in_one_request(on_kafka, answering):
    tokens = [f"https://shop.example/catalogue/{'item/' * 20}{n}" for n in range(10_000)]
    with answering(on_kafka), Client(on_kafka, timeout=60) as client:
        assert [result.token for result in client.query(tokens).results] == tokens


def test_a_request_that_is_passed_over_is_repeated(on_kafka, answering):
    with Client(on_kafka, timeout=60) as client, ThreadPoolExecutor() as pool:
        asked = pool.submit(client.query, ["007"])
        read(on_kafka, on_kafka.query_topic, 1)
        with answering(on_kafka):
            assert asked.result().results[0].count_min == 7


def test_a_timeout_says_what_to_check(on_kafka):
    with Client(on_kafka) as client, pytest.raises(QueryTimeoutError) as caught:
        client.query(["whale"], timeout=0.2)
    assert isinstance(caught.value, TimeoutError)
    for part in ("0.2 s", on_kafka.query_topic, on_kafka.broker, "worker with app_id"):
        assert part in str(caught.value)


def test_a_dead_broker_is_one_line(dead_address, capfd):
    with Client(dead_address, timeout=0.3) as client, pytest.raises(UnreachableError) as caught:
        client.query(["whale"])
    assert f"cannot reach Kafka at {dead_address}" in str(caught.value)
    assert "refused" in str(caught.value)
    assert "\n" not in str(caught.value)
    assert capfd.readouterr().err == ""


def test_mistakes_are_refused_before_connecting(dead_address):
    client = Client(dead_address)
    with pytest.raises(QueryError, match="tokens must be a list"):
        client.query("whale")
    with pytest.raises(QueryError, match="did you mean 'window'"):
        client.top(windw="5m")
    with pytest.raises(SettingsError, match="timeout must be"):
        client.top(timeout=-1)


def test_closing_ends_the_calls_that_wait(on_embedded):
    with ThreadPoolExecutor() as pool:
        with Client(on_embedded, timeout=600) as client:
            asked = pool.submit(client.query, ["whale"])
            read(on_embedded, on_embedded.query_topic, 1)
        with pytest.raises(StreamprocError, match="closed"):
            asked.result()
    with pytest.raises(StreamprocError, match="closed"):
        client.top()
    client.close()


def test_a_client_that_is_never_closed_leaves_nothing_behind(on_embedded, answering):
    script = f"""
import sys, streamproc
client = streamproc.Client({on_embedded.broker!r})
print(client.top(1).results[0].token, sorted({{"faust", "numpy"}} & set(sys.modules)))
"""
    with answering(on_embedded):
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        assert (done.returncode, done.stdout, done.stderr) == (0, "the []\n", "")
        Client(on_embedded).top()
    gc.collect()
    assert "streamproc-replies" not in [thread.name for thread in threading.enumerate()]


def test_the_async_client_serves_many_tasks(settings, answering):
    async def main():
        async with AsyncClient(settings) as client:
            doomed = asyncio.create_task(client.top())
            await asyncio.sleep(0)
            doomed.cancel()
            replies = await asyncio.gather(*(client.query([token]) for token in COUNTS))
            assert [reply.results[0].count_min for reply in replies] == list(COUNTS.values())
            with pytest.raises(QueryError, match="no window '5m'"):
                await client.top(window="5m")

    with answering(settings):
        asyncio.run(main())


def test_every_task_hears_of_a_dead_broker(dead_address):
    async def main():
        async with AsyncClient(dead_address, timeout=0.3) as client:
            return await asyncio.gather(*(client.top() for _ in range(50)), return_exceptions=True)

    assert {type(outcome) for outcome in asyncio.run(main())} == {UnreachableError}
