"""A broker or a database that goes away and comes back."""

import json
from datetime import UTC, datetime

from tests.faults.kafka_io import ask
from tests.support.kafka import own_broker
from tests.support.postgres import PostgresServer


def as_of(reply):
    return datetime.fromisoformat(reply["as_of"])


def test_broker_restart_and_crash(postgres, open_pipeline):
    with own_broker() as broker:
        pipeline = open_pipeline(broker.address, postgres)
        pipeline.configure(stall_timeout=30)
        pipeline.feed()
        workers = pipeline.start(2)
        pipeline.await_sharing(workers)
        pipeline.await_progress()
        broker.restart()
        pipeline.check_exact()
        ask(pipeline, "after the restart")

        # The leader leaves while no successor can be named. The other must sit that out.
        pipeline.await_sharing(workers)
        leader = pipeline.leader()
        broker.kill()
        leader.terminate()
        (other,) = pipeline.workers
        pipeline.until(lambda: broker.address in other.await_code("/healthz", 200))
        assert broker.address in json.loads(other.await_code("/api/status", 200))["outage"]
        broker.start()
        pipeline.check_exact()
        pipeline.until(lambda: broker.address not in other.await_code("/healthz", 200))


def test_database_outage(kafka, open_pipeline):
    with PostgresServer() as server:
        pipeline = open_pipeline(kafka.address, server.create_database())
        pipeline.feed()
        workers = pipeline.start(2)
        pipeline.await_sharing(workers)
        pipeline.await_progress()
        for worker in workers:
            pipeline.until(lambda w=worker: w.json("/api/query?token=w1")["total"])
        server.stop()
        stopped = datetime.now(UTC)

        # Ingest goes on, with checkpoints in the changelog alone.
        for _ in range(3):
            pipeline.traffic.burst(20)
            pipeline.await_checkpoints()
        for worker in workers:
            reply = worker.json("/api/query?token=w1")
            assert 0 < reply["total"] < pipeline.ledger.counts().total()
            assert as_of(reply) < stopped
            pipeline.until(lambda w=worker: "database" in str(w.json("/api/status")["problems"]))
            worker.await_code("/healthz", 200)

        # So does a takeover.
        workers[0].kill()
        pipeline.traffic.burst(20)
        pipeline.await_checkpoints()

        server.start()
        pipeline.check_exact()
        pipeline.until(lambda: not workers[1].json("/api/status")["problems"])
        pipeline.until(lambda: as_of(workers[1].json("/api/query?token=w1")) > stopped)


def test_takeover_with_neither_store_nor_source_waits_for_the_database(kafka, open_pipeline):
    with PostgresServer() as server:
        pipeline = open_pipeline(kafka.address, server.create_database())
        pipeline.feed(2)
        survivor, victim = workers = pipeline.start(2)
        pipeline.await_sharing(workers)
        pipeline.drop_the_source()
        survivor.freeze()
        victim.kill()
        server.stop()
        pipeline.changelog.lose()
        survivor.wake()
        pipeline.until(lambda: pipeline.topics.shares(pipeline.name, pipeline.topic) == [2])
        pipeline.until(lambda: pipeline.topics.count(pipeline.changelog.name))

        server.start()
        pipeline.check_exact()
        pipeline.await_both_stores()
