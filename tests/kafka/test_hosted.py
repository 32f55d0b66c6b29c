"""An Apache Kafka that refuses zstd and small segments."""

import shutil
import subprocess
import time
from pathlib import Path

import pytest
from confluent_kafka import KafkaError, Producer
from confluent_kafka.admin import ConfigResource

from deploy.kafka.broker import QUICK_JVM, KafkaBroker, fetch_jars, missing_tools
from streamproc import Client, Settings
from streamproc.client import Timed
from streamproc.kafka.cluster import Cluster
from streamproc.kafka.topics import Topics
from tests.client.service import quick, running
from tests.faults import topics as outside
from tests.support.require import require
from tests.support.wait import wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("hosted")]

POLICY = "SegmentPolicy.java"
TEXT = "the whale " * 100  # librdkafka leaves uncompressed what would not shrink


class HostedBroker(KafkaBroker):
    def __init__(self, classes):
        super().__init__(
            java_options=[*QUICK_JVM, f"-DZstdNativePath={classes / 'missing.so'}"],
        )
        self._classes = classes

    def _prepare(self):
        command = super()._prepare()
        self.properties["create.topic.policy.class.name"] = "SegmentPolicy"  # once it is formatted
        self._write_config()
        command[command.index("-cp") + 1] += f":{self._classes}"
        return command


@pytest.fixture(scope="module")
def hosted(tmp_path_factory):
    require(shutil.which("javac") and not missing_tools(), "this broker needs a JDK and Maven")
    classes, source = tmp_path_factory.mktemp("classes"), Path(__file__).with_name(POLICY)
    subprocess.run(["javac", "-cp", f"{fetch_jars()}/*", "-d", classes, source], check=True)
    with HostedBroker(classes) as broker:
        yield broker


def test_the_broker_does_refuse_zstd(hosted, unique):
    errors = []
    outside.Topics(hosted.address).create(unique)
    producer = Producer({"bootstrap.servers": hosted.address, "compression.type": "zstd"})
    producer.produce(unique, TEXT, on_delivery=lambda error, _: errors.append(error))
    producer.flush(60)
    assert [error.code() for error in errors] == [KafkaError.UNKNOWN]


def test_records_that_were_refused_for_their_codec_are_sent_once(hosted, unique, caplog):
    topics = outside.Topics(hosted.address)
    topics.create(unique, 2)
    first = int(time.time()) - 50_000
    sent = [(f"{n} {TEXT}", first + n) for n in range(20_000)]
    with Client(hosted.address, compression="zstd") as client:
        assert client.send((Timed(*pair) for pair in sent), topic=unique) == len(sent)
    found = [(r.value().decode(), r.timestamp()[1] / 1000) for r in topics.read(unique)]
    assert sorted(found) == sorted(sent)
    assert caplog.text.count("refuses records compressed with zstd") == 1


@pytest.mark.parametrize("compression", [None, "zstd"])
def test_requests_replies_and_dead_letters_get_through(hosted, unique, tmp_path, compression):
    settings = Settings(broker=hosted.address, app_id=unique, compression=compression)
    settings = quick(settings.replace(sketches={"s": {"topics": [unique]}}), tmp_path)
    topics, unreadable = outside.Topics(hosted.address), TEXT.encode() + b"\xff"
    with running(settings) as worker, Client(settings, timeout=60) as client:
        client.send([unreadable, TEXT], wait=True)
        assert [r.estimate for r in client.query(["whale"] * 100).results] == [100] * 100
        assert [r.value() for r in topics.read(settings.dead_letter_topic)] == [unreadable]
        wait_for(lambda: topics.read(settings.changelog_topic(unique)))
        wait_for(lambda: not worker.status().problems)


def test_a_changelog_gets_the_smallest_segments_allowed(hosted, unique, caplog):
    settings = Settings(broker=hosted.address, app_id=unique)
    cluster, changelog = Cluster(settings), settings.changelog_topic("tokens")
    Topics(settings, cluster).maintain(cluster.fetch_metadata(["tokens"], ()), {"tokens": 2})
    topics = outside.Topics(hosted.address)
    wait_for(lambda: topics.count(changelog))
    (config,) = outside.results(topics.admin.describe_configs([ConfigResource("topic", changelog)]))
    assert config["segment.bytes"].value == str(50 * 2**20)
    assert config["cleanup.policy"].value == "compact"
    assert config["delete.retention.ms"].value == "3600000"
    (line,) = caplog.messages
    assert "refuses segment.bytes = 8388608" in line
    assert "so it has 52428800" in line
