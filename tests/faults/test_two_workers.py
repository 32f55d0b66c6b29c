"""The whole pipeline as an outside program sees it, with no fault."""

import argparse
import inspect
import json
from collections import Counter

import numpy as np
from confluent_kafka import Producer

from estimators import Sketch
from streamproc.admin.reports import read_sketch
from tests.faults.pipeline import SKETCH


def test_two_workers_and_a_plain_client(pipeline):
    pipeline.configure({"width": 65536, "depth": 4, "windows": None})
    settings = pipeline.settings
    pipeline.create(4)
    workers = pipeline.start(2, cold=True)
    pipeline.await_sharing(workers)

    text = inspect.getsource(argparse)
    producer = Producer(
        {"bootstrap.servers": pipeline.broker, "enable.idempotence": True, "max.in.flight": 1}
    )
    for number, line in enumerate(text.splitlines()):
        producer.produce(pipeline.topic, line, key=str(number))
    assert producer.flush(60) == 0

    expected = Sketch()
    expected.update(text.split())
    pipeline.until(lambda: read_sketch(settings, SKETCH).total >= expected.total)
    np.testing.assert_array_equal(read_sketch(settings, SKETCH).counters, expected.counters)

    answers = [
        pipeline.until(lambda w=worker: _whole(w.json("/api/query?token=self"), expected.total))
        for worker in workers
    ]
    producer.produce(settings.query_topic, json.dumps({"id": "q1", "tokens": ["self", "unseen!"]}))
    assert producer.flush(60) == 0
    (record,) = pipeline.until(lambda: pipeline.topics.read(settings.reply_topic))
    reply = json.loads(record.value())
    seen, unseen = reply["results"]
    assert (record.key(), reply["total"]) == (b"q1", expected.total)
    assert seen["count_min"] == expected.lookup(["self"]).min()
    assert seen["lower"] <= Counter(text.split())["self"] <= seen["upper"]
    assert unseen["estimate"] == 0
    assert [answer["results"][0]["count_min"] for answer in answers] == [seen["count_min"]] * 2


def _whole(reply, total):
    return reply["total"] == total and reply
