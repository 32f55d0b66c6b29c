"""A plain confluent-kafka producer that enters each acknowledged record in a ledger."""

import contextlib
import logging
import random
import threading
import time
import uuid

from confluent_kafka import Producer

from tests.faults.ledger import AGES
from tests.support.wait import wait_for

RECORDS_PER_TICK = 10
TICK = 0.05
MAX_SECONDS = 3 * 3600


def client_config(address, **extra):
    return {
        "bootstrap.servers": address,
        "logger": logging.getLogger("librdkafka"),
        "reconnect.backoff.max.ms": 500,
        **extra,
    }


class Traffic:
    def __init__(self, address, ledger, seed=0):
        self._address = address
        self._ledger = ledger
        self._random = random.Random(seed)
        self._failures = []
        self._stopping = threading.Event()
        self._thread = None
        self.partitions = {}
        """The partition count of each topic that live traffic goes to."""
        self.reconnect()

    def connect(self, **extra):
        """A producer that retries until it is acknowledged, and never writes a record twice."""
        config = {
            "enable.idempotence": True,
            "max.in.flight": 1,  # or a new partition can lose the first batch (KAFKA-15591)
            "allow.auto.create.topics": False,
            "topic.metadata.refresh.interval.ms": 1000,
        }
        return Producer(client_config(self._address, **config, **extra))

    def reconnect(self):
        """Forgets topics and sequence numbers, as it must after a topic is made again."""
        self.producer = self.connect()

    def include(self, topic, partitions):
        """Sends traffic to that many partitions of a topic from now on."""
        known = self.producer.list_topics
        wait_for(lambda: len(known(topic, 60).topics[topic].partitions) == partitions)
        self.partitions[topic] = partitions

    def text(self):
        """A few tokens from a heavy-tailed distribution."""
        length = self._random.randint(1, 12)
        return " ".join(f"w{int(self._random.paretovariate(0.4)) % 20_000}" for _ in range(length))

    def send(self, topic, partition, text=None, *, age=None, producer=None, counts=True, **fields):
        """`counts=False` is for a record that the test will abort or delete unread."""
        text = self.text() if text is None else text
        age = self._random.choice(AGES) if age is None else age

        def delivered(error, _):
            if error:
                self._failures.append(error)
            elif counts:
                self._ledger.add(text, age)

        producer = self.producer if producer is None else producer
        fields.setdefault("key", uuid.uuid4().hex)  # so that compaction removes none
        fields["timestamp"] = int((time.time() - age) * 1000)
        producer.produce(topic, text, partition=partition, on_delivery=delivered, **fields)

    def burst(self, records, **options):
        """Sends that many records to every partition, and waits for the acknowledgements."""
        for topic, partition in self._places() * records:
            self.send(topic, partition, **options)
        self.flush(options.get("producer"))

    @contextlib.contextmanager
    def open_transaction(self, commit, **options):
        """Writes a few records to every partition in a transaction, and ends it on leaving."""
        producer = self.connect(**{"transactional.id": uuid.uuid4().hex})
        producer.init_transactions(120)
        producer.begin_transaction()
        self.burst(5, producer=producer, counts=commit, **options)
        yield
        (producer.commit_transaction if commit else producer.abort_transaction)(120)

    def transaction(self, commit, **options):
        with self.open_transaction(commit, **options):
            pass

    def flush(self, producer=None):
        assert (self.producer if producer is None else producer).flush(120) == 0
        assert not self._failures

    def start(self):
        if self._thread is None:
            self._stopping.clear()
            self._thread = threading.Thread(target=self._flow, daemon=True)
            self._thread.start()

    def stop(self):
        if self._thread is not None:
            self._stopping.set()
            self._thread.join()
            self._thread = None

    @contextlib.contextmanager
    def paused(self):
        flowing = self._thread is not None
        self.stop()
        self.flush()
        yield
        if flowing:
            self.start()

    def _places(self):
        return [(topic, p) for topic, count in list(self.partitions.items()) for p in range(count)]

    def _flow(self):
        deadline = time.monotonic() + MAX_SECONDS
        try:
            while not self._stopping.wait(TICK) and time.monotonic() < deadline:
                if places := self._places():
                    for topic, partition in self._random.choices(places, k=RECORDS_PER_TICK):
                        self.send(topic, partition)
                self.producer.poll(0)
        except Exception as error:
            self._failures.append(error)
