"""A worker that counts registry records, while its registry goes away and comes back."""

import json

import pytest
from confluent_kafka import Producer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

from tests.faults.pipeline import SKETCH, Pipeline
from tests.registry.test_apicurio import BY_TOPIC
from tests.registry.test_avro import record


@pytest.mark.slow
def test_a_partition_waits_for_the_registry_and_loses_nothing(apicurio, kafka, unique, tmp_path):
    with Pipeline(kafka.address, f"sqlite:///{tmp_path}/db", unique, tmp_path) as pipeline:
        sketch = {"format": "registry", "field": "q", "count_field": "n", "where": "n < 100"}
        pipeline.configure(sketch, schema_registry=apicurio.url)
        pipeline.create(2)
        client = SchemaRegistryClient({"url": apicurio.url})
        producer = Producer({"bootstrap.servers": kafka.address})

        def frame(schema, **value):
            context = SerializationContext(pipeline.topic, "value")
            return AvroSerializer(client, json.dumps(schema), conf=BY_TOPIC)(value, context)

        def send(partition, *frames):
            for one in frames:
                producer.produce(pipeline.topic, one, partition=partition)
            assert not producer.flush(60)

        def status():
            return worker.json("/api/status")["sketches"][SKETCH]

        first, second = (
            record("V", q="string", n="int"),
            record("V", n="long", x="null", q="string"),
        )
        tea, pot = frame(first, q="tea", n=2), frame(second, q="pot", n=30)
        send(0, tea, frame(first, q="tea", n=100))
        [worker] = pipeline.start()
        pipeline.until(lambda: status()["total"] == 2)

        apicurio.stop()
        try:
            send(0, pot, tea[:-1], b"\0\0\1\0\0" + tea[5:], tea)
            pipeline.until(lambda: "does not answer" in json.dumps(worker.json("/api/status")))
            send(1, tea)  # its schema is known
            pipeline.until(lambda: status()["total"] == 4)
            assert not status()["tally"].get("dead_letters")
            worker.await_code("/healthz", 200)
        finally:
            apicurio.start()

        pipeline.until(lambda: status()["total"] == 36)
        assert status()["tally"]["dead_letters"] == 2
        results = worker.json("/api/query?token=tea&token=pot")["results"]
        assert [result["count_min"] for result in results] == [6, 30]
        pipeline.until(lambda: "does not answer" not in json.dumps(worker.json("/api/status")))
