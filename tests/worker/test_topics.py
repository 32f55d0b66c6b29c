from deploy.kafka.broker import free_port
from streamproc.kafka.cluster import Cluster, ClusterMetadata
from streamproc.kafka.topics import Topics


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
