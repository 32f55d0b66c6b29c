import gc
from contextlib import closing

import psutil

from deploy.kafka.broker import free_port
from streamproc.kafka.cluster import Cluster, ClusterMetadata
from streamproc.kafka.topics import Topics
from streamproc.settings import Settings
from tests.support.wait import wait_for


def test_a_broker_that_does_not_answer_has_not_refused(settings, monkeypatch, caplog):
    cluster, metadata = Cluster(settings), ClusterMetadata(can_administer=True)
    topics, away = Topics(settings, cluster), settings.replace(broker=f"127.0.0.1:{free_port()}")
    with monkeypatch.context() as outage:
        outage.setattr(cluster, "create", Cluster(away).create)
        topics.create_token_topics(metadata)
    assert metadata.sizes == {}
    topics.create_token_topics(metadata)
    assert metadata.sizes == {settings.token_topics[0]: settings.partitions}
    assert "refuses" not in caplog.text


def test_asking_for_metadata_again_and_again_leaves_nothing_behind(kafka, unique):
    def held():
        gc.collect()
        ids = sum(type(one).__name__ == "Uuid" for one in gc.get_objects())
        return ids, psutil.Process().num_threads()

    with closing(Cluster(Settings(broker=kafka.address))) as cluster:
        cluster.create(unique, 1, {})
        id = wait_for(lambda: cluster.topic_id(unique))
        ids, threads = held()
        for _ in range(50):
            assert cluster.fetch_metadata([unique]).incarnations[unique].endswith(id)
        assert held()[0] <= ids + 1
        assert held()[1] <= threads + 5
