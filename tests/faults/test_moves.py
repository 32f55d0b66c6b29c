"""A cluster that is away when a worker starts, and one that takes another's place."""

import json
import time
from datetime import UTC, datetime

from confluent_kafka import Producer

from deploy.kafka.broker import free_port
from tests.faults.test_refusals import refusal
from tests.faults.topics import Topics
from tests.faults.traffic import Traffic
from tests.support.kafka import own_broker


def test_a_move_to_a_mirror_counts_nothing_twice(pipeline):
    pipeline.create(2)
    (worker,) = pipeline.start()
    pipeline.traffic.burst(20, age=0)
    pipeline.check_exact()
    worker.terminate()
    total, copies = pipeline.status().total, pipeline.topics.read(pipeline.topic)
    left_at = datetime.fromtimestamp((max(r.timestamp()[1] for r in copies) + 1) / 1000, UTC)

    first = pipeline.broker, pipeline.topics, pipeline.traffic

    # Kafka's own minimum, which the shared broker lowers.
    with own_broker(properties={"group.min.session.timeout.ms": 6000}) as mirror:
        pipeline.broker, pipeline.topics = mirror.address, Topics(mirror.address)
        pipeline.traffic = Traffic(mirror.address, pipeline.ledger)
        pipeline.create(3)
        producer = Producer({"bootstrap.servers": mirror.address})
        for copy in copies:  # as MirrorMaker does: the same times, at other offsets
            producer.produce(pipeline.topic, copy.value(), timestamp=copy.timestamp()[1])
        assert producer.flush(60) == 0
        pipeline.until(lambda: time.time() > left_at.timestamp() + 0.01)
        pipeline.traffic.burst(5, age=0)

        pipeline.configure(session_timeout=2)
        assert "group.min.session.timeout.ms" in refusal(pipeline.run("worker"))

        pipeline.configure()
        worker = pipeline.run("worker")
        pipeline.until(lambda: "cluster id has changed" in worker.get("/api/status")[1])
        assert "resume" in worker.await_code("/readyz", 503)
        assert "cluster id has changed" in worker.output
        assert worker.json("/api/query?token=w1")["total"] == total
        worker.await_code("/healthz", 200)
        worker.terminate()

        pipeline.configure(resume=left_at.isoformat())
        (worker,) = pipeline.start()
        pipeline.check_exact()
        worker.terminate()

    # And back, to a cluster that has been given copies in the meantime.
    pipeline.broker, pipeline.topics, pipeline.traffic = first
    pipeline.traffic.burst(5, counts=False)
    pipeline.configure(resume="latest")
    pipeline.start()
    pipeline.check_exact()


def test_a_worker_that_starts_while_kafka_is_away_answers_and_waits(postgres, open_pipeline):
    with own_broker(port=free_port()) as broker:
        pipeline = open_pipeline(broker.address, postgres)
        pipeline.create(2)
        (worker,) = pipeline.start()
        pipeline.traffic.burst(20)
        pipeline.check_exact()
        worker.terminate()
        broker.stop()

        worker = pipeline.run("worker")
        assert "stored view" in worker.await_code("/readyz", 200)
        assert broker.address in worker.await_code("/healthz", 200)
        assert worker.json("/api/query?token=w1")["total"] == pipeline.ledger.counts().total()
        assert broker.address in json.dumps(worker.json("/api/status")["problems"])
        broker.start()
        pipeline.check_exact()
        pipeline.until(lambda: not worker.json("/api/status")["problems"])
