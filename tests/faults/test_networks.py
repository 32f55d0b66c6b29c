"""Networks that split, and a database that fails over, under a running worker."""

from datetime import UTC, datetime

from tests.faults.kafka_io import ask
from tests.support.failover import FailingOver
from tests.support.kafka import own_cluster


def await_answers_after_now(pipeline, worker):
    now = datetime.now(UTC).isoformat()
    pipeline.until(lambda: (worker.json("/api/query?token=w1")["as_of"] or "") > now)
    pipeline.until(lambda: not worker.json("/api/status")["problems"])


def test_failover_to_a_promoted_standby(kafka, open_pipeline):
    with FailingOver() as postgres:
        pipeline = open_pipeline(kafka.address, postgres.create_database())
        pipeline.feed(2)
        (worker,) = pipeline.start()
        pipeline.drop_the_source()
        postgres.fail_over(crash=False)
        pipeline.check_exact()
        await_answers_after_now(pipeline, worker)
        assert "read-only" in worker.output


def test_connections_that_a_split_leaves_dead_are_replaced(open_pipeline):
    with own_cluster(1) as (node,), FailingOver() as postgres:
        pipeline = open_pipeline(
            node.address, f"{postgres.create_database()}?tcp_user_timeout=15000"
        )
        pipeline.configure(broker=node.proxy.address, session_timeout=3)
        pipeline.feed(2)
        (worker,) = pipeline.start()
        pipeline.drop_the_source()
        for proxy in (node.proxy, postgres.proxy):
            proxy.split(worker.pid)
        pipeline.until(lambda: "does not answer" in str(worker.json("/api/status")["problems"]))
        assert worker.json("/api/query?token=w1")["total"]
        for proxy in (node.proxy, postgres.proxy):
            proxy.heal("dead")
        pipeline.check_exact()
        ask(pipeline, "after the split")
        await_answers_after_now(pipeline, worker)
