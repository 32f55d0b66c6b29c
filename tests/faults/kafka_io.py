"""Raw records in, and dead letters and replies out, by a plain client."""

import json

from confluent_kafka import Producer

from tests.faults.traffic import client_config

UNREADABLE = b"fine words, then \xff\xfe"


def produce(pipeline, topic, values, **fields):
    """Returns the partition and offset of each value."""
    config = {"message.max.bytes": 2**21, "queue.buffering.max.messages": 0, "batch.size": 2**17}
    producer = Producer(client_config(pipeline.broker, **config))
    reports = []
    for value in values:
        producer.produce(topic, value, on_delivery=lambda *report: reports.append(report), **fields)
    assert producer.flush(120) == 0
    assert not any(error for error, _ in reports)
    return [(record.partition(), record.offset()) for _, record in reports]


def dead_letters(pipeline):
    """Each dead letter and its headers, by the partition and offset of its original."""
    letters = {}
    for record in pipeline.topics.read(pipeline.settings.dead_letter_topic):
        headers = {k.removeprefix("__connect.errors."): v for k, v in record.headers()}
        letters[int(headers["partition"]), int(headers["offset"])] = record, headers
    return letters


def replies(pipeline):
    return [json.loads(r.value()) for r in pipeline.topics.read(pipeline.settings.reply_topic)]


def ask(pipeline, name):
    """Asks on every partition of the query topic, and waits for those replies."""
    topic = pipeline.settings.query_topic
    ids = [f"{name}-{partition}" for partition in range(pipeline.topics.count(topic))]
    for partition, request in enumerate(ids):
        value = json.dumps({"id": request, "tokens": ["w1"]})
        produce(pipeline, topic, [value], partition=partition)
    pipeline.until(lambda: {reply["id"] for reply in replies(pipeline)} >= set(ids))
    return ids
