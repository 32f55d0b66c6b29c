import threading
from contextlib import contextmanager

import pytest
from confluent_kafka import Producer

from streamproc import Settings
from streamproc.kafka.config import confluent_config
from streamproc.kafka.embedded import EmbeddedBroker
from tests.client.topics import create_topics, reader
from tests.queries.views import responder_for


@pytest.fixture
def on_kafka(kafka, unique):
    settings = Settings(broker=kafka.address, app_id=unique, sketches={"s": {"topics": [unique]}})
    create_topics(settings, settings.query_topic, settings.reply_topic, unique)
    return settings


@pytest.fixture
def on_embedded():
    with EmbeddedBroker() as broker:
        yield Settings(broker=broker.address)


@pytest.fixture(params=["on_kafka", "on_embedded"])
def settings(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def answering():
    """`with answering(settings)`: later requests are answered from `views.COUNTS`."""

    @contextmanager
    def serve(settings):
        responder, stop = responder_for(settings), threading.Event()
        options = {"message.max.bytes": 2**24, "compression.type": "zstd", "linger.ms": 0}
        producer = Producer(confluent_config(settings) | options)
        consumer = reader(settings, settings.query_topic, at_end=True)

        def run():
            while not stop.is_set():
                if (query := consumer.poll(0.05)) is not None:
                    out = responder.respond(query.key(), query.value(), query.headers())
                    producer.produce(out.topic, out.value, out.key, out.partition)
            consumer.close()

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    return serve
