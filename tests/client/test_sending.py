import asyncio
import itertools
import random
import subprocess
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from confluent_kafka import Consumer, KafkaError, TopicPartition

from streamproc import AsyncClient, Client, InputError, SettingsError, UnreachableError
from streamproc.client import MAX_RECORD_BYTES
from streamproc.client.connection import Connection
from streamproc.kafka.config import confluent_config
from streamproc.kafka.embedded import RETAINED_BYTES
from tests.client.topics import create_topics, read
from tests.support.wait import wait_for


def values(settings, count):
    return sorted(record.value() for record in read(settings, settings.token_topics[0], count))


def test_text_bytes_and_dicts_become_records(settings):
    largest = random.Random(0).randbytes(MAX_RECORD_BYTES)
    with Client(settings) as client:
        assert client.send(iter(["é", b"\xff", {"a": [1]}, largest])) == 4
        assert client.send([]) == 0
    assert values(settings, 4) == sorted(["é".encode(), b"\xff", b'{"a":[1]}', largest])


def test_a_sketch_of_keys_gets_keys(on_embedded):
    sketches = {"users": {"topics": ["visits"], "source": "key"}, "pages": {}}
    with Client(on_embedded, sketches=sketches) as client:
        client.send(["ada"], sketch="users")
        client.send(["elsewhere"], topic="other")
        with pytest.raises(SettingsError, match="name a sketch; known: users, pages"):
            client.send(["ada"])
    assert read(on_embedded, "visits", 1)[0].key() == b"ada"
    assert read(on_embedded, "other", 1)[0].value() == b"elsewhere"


@pytest.mark.parametrize("bad", [7, None, "\ud800", "x" * (MAX_RECORD_BYTES + 1)], ids=type)
def test_a_bad_record_is_named_and_those_before_it_arrive(on_embedded, bad):
    with Client(on_embedded) as client:
        with pytest.raises(InputError, match=r"record 3, .*those before it are sent"):
            client.send(["a", "b", bad, "c"])
        with pytest.raises(InputError, match="list of records"):
            client.send("abc")
    assert values(on_embedded, 2) == [b"a", b"b"]


def test_a_refusal_by_the_broker_is_raised(on_kafka, unique):
    create_topics(on_kafka, f"{unique}-small", **{"max.message.bytes": "1000"})
    with Client(on_kafka) as client, pytest.raises(UnreachableError, match=r"max\.message\.bytes"):
        client.send([random.Random(0).randbytes(5000)], topic=f"{unique}-small")


def read_to_the_end(consumer):
    """What the broker still has past the committed offsets, which then move as a worker's do."""
    places = consumer.committed([TopicPartition("tokens", n) for n in range(4)], timeout=30)
    consumer.assign(places)
    records, unfinished = [], len(places)
    while unfinished:
        record = consumer.poll(30)
        if record.error():
            assert record.error().code() == KafkaError._PARTITION_EOF
            places[record.partition()].offset = record.offset()
            consumer.incremental_unassign([places[record.partition()]])  # or it would fetch ahead
            unfinished -= 1
        else:
            records.append(record)
    consumer.commit(offsets=places, asynchronous=False)
    return records


@pytest.mark.parametrize("senders", [1, 8])
def test_nothing_is_lost_past_the_embedded_brokers_retention(on_embedded, senders, monkeypatch):
    """The reader reads only while every sender waits, as the slowest of workers would."""
    each, resting, pause = 2 * 4 * RETAINED_BYTES // 20_000 // senders, set(), Connection.pause

    def rest(cluster):
        resting.add(threading.get_ident())
        pause(cluster)

    def send(sender):
        noise = random.Random(sender).randbytes
        with Client(on_embedded) as client:
            return client.send(b"%d %d " % (sender, n) + noise(20_000) for n in range(each))

    monkeypatch.setattr(Connection, "pause", rest)
    options = {"group.id": on_embedded.app_id, "enable.auto.commit": False, "fetch.wait.max.ms": 10}
    options |= {"enable.partition.eof": True, "auto.offset.reset": "earliest"}
    consumer, seen, done = Consumer(confluent_config(on_embedded) | options), [], False
    with ThreadPoolExecutor(senders) as pool:
        sending = [pool.submit(send, sender) for sender in range(senders)]
        while not done:
            resting.clear()
            wait_for(lambda: len(resting) + sum(future.done() for future in sending) >= senders)
            done = all(future.done() for future in sending)
            seen += [record.value().split(b" ", 2)[:2] for record in read_to_the_end(consumer)]
    consumer.close()
    assert [future.result() for future in sending] == [each] * senders
    assert Counter((int(sender), int(n)) for sender, n in seen) == Counter(
        itertools.product(range(senders), range(each))
    )


def test_without_a_worker_the_embedded_broker_is_not_overfilled(on_embedded, monkeypatch):
    monkeypatch.setattr("streamproc.client.progress._PATIENCE", 0.1)
    endless = (b"%d " % n + random.Random(n).randbytes(100_000) for n in itertools.count())
    with Client(on_embedded, snapshot_interval=0.1) as client:  # noqa: SIM117
        with pytest.raises(UnreachableError, match="no worker has counted from 'tokens'"):
            client.send(endless)
    assert any(value.startswith(b"0 ") for value in values(on_embedded, 100))


def test_ctrl_c_stops_a_busy_send(on_kafka, unique):
    script = f"""
import itertools, os, signal, threading, streamproc
signal.signal(signal.SIGINT, signal.default_int_handler)
for delay in range(1, 9):
    with streamproc.Client({on_kafka.broker!r}) as client:
        client.send(["connect"], topic={unique!r})
        try:
            threading.Timer(delay / 50, os.kill, [os.getpid(), signal.SIGINT]).start()
            client.send(itertools.repeat(b"x"), topic={unique!r})
        except KeyboardInterrupt:
            print(delay, end="")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("12345678", "")


def test_the_async_client_sends_from_either_kind_of_iterable(on_embedded):
    async def lines(forever=False):
        yield "b"
        yield "c"
        if forever:
            stuck.set()
            await asyncio.Event().wait()

    async def main():
        async with AsyncClient(on_embedded) as client:
            endless = asyncio.create_task(client.send(lines(forever=True), topic="other"))
            await stuck.wait()
            assert await client.send(["a"]) == 1
            assert await client.send(lines()) == 2
            endless.cancel()

    stuck = asyncio.Event()
    asyncio.run(main())  # which waits for the cancelled call's thread
    assert values(on_embedded, 3) == [b"a", b"b", b"c"]
