"""A cluster of three nodes, whose partitions and groups fail over."""

from confluent_kafka.admin import NewTopic

from tests.faults.kafka_io import ask
from tests.faults.topics import results
from tests.support.kafka import address_of, own_cluster


def test_counting_goes_on_while_a_node_is_down(postgres, open_pipeline):
    with own_cluster(3) as nodes:
        pipeline = open_pipeline(address_of(nodes), postgres)
        topics, changelog = pipeline.topics, pipeline.changelog.name
        pipeline.feed(3)
        workers = pipeline.start(2)
        pipeline.await_sharing(workers)
        pipeline.drop_the_source()
        assert topics.replicas(changelog) == topics.replicas(pipeline.settings.query_topic) == {3}

        # The group's coordinator dies, and a worker with it. A newcomer has only the changelog.
        (group,) = results(topics.admin.describe_consumer_groups([pipeline.name]))
        down = nodes[group.coordinator.id]
        lone = NewTopic(f"{pipeline.name}-lone", 1, replica_assignment=[[group.coordinator.id]])
        results(topics.admin.create_topics([lone]))
        down.kill()
        workers[0].kill()
        topics.await_brokers(2)
        pipeline.check_exact()
        ask(pipeline, "after the failover")
        pipeline.await_both_stores()
        pipeline.kill_all()
        pipeline.sql.lose()
        pipeline.configure({"topics": [pipeline.topic, lone.topic]}, replication_factor=2)
        (worker,) = pipeline.start()
        pipeline.check_exact()
        assert f"{lone.topic} have no leader" in str(worker.json("/api/status")["problems"])

        pipeline.changelog.lose()
        pipeline.until(lambda: topics.replicas(changelog) == {2})  # a node may show the old one
        down.start()
        topics.await_brokers(3)
        pipeline.check_exact()
        pipeline.await_both_stores()
        pipeline.until(lambda: not worker.json("/api/status")["problems"])
