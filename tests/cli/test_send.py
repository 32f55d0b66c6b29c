"""`send` with times, on Apache Kafka."""

from pathlib import Path

import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from streamproc import Settings
from streamproc.kafka.reading import read
from streamproc.shards.partition import Partition


@pytest.mark.slow
def test_a_column_gives_the_records_their_timestamps(cli, kafka, unique):
    admin = AdminClient({"bootstrap.servers": kafka.address})
    admin.create_topics([NewTopic(unique, 1, config={"retention.ms": "-1"})])[unique].result()
    Path("streamproc.toml").write_text(f'[sketches.a]\ntopics = ["{unique}"]')
    Path("old.csv").write_text("at,path\n2020-01-01T01:00:00.123+01:00,/a\n,/b\n1577836801,/c\n")
    done = cli(
        "send", "old.csv", "--column", "path", "--time-field", "at", "--broker", kafka.address
    )
    assert done.exit_code == 5
    assert "line 3 is left out: it has no time in 'at'" in done.stderr
    assert done.stderr.count("retention.ms") == 1
    records = read(Settings(broker=kafka.address, app_id=unique), {Partition(unique, 0): 0})
    assert [(r.value, r.timestamp) for r in records] == [
        (b"/a", 1577836800_123),
        (b"/c", 1577836801_000),
    ]
