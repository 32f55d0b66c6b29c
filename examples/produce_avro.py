"""Produces the access log on standard input as Avro. Arguments: broker, registry URL, topic."""

import json
import sys

from confluent_kafka import Producer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

FIELDS = {"tenant": "string", "client": "string", "path": "string", "bytes": "long"}
SCHEMA = {
    "type": "record",
    "name": "Request",
    "fields": [{"name": name, "type": kind} for name, kind in FIELDS.items()],
}

if __name__ == "__main__":
    broker, registry, topic = sys.argv[1:]
    encode = AvroSerializer(SchemaRegistryClient({"url": registry}), json.dumps(SCHEMA))
    context = SerializationContext(topic, MessageField.VALUE)
    producer = Producer({"bootstrap.servers": broker, "enable.idempotence": True, "log_level": 3})
    for line in sys.stdin:
        producer.produce(topic, encode(json.loads(line), context))
        producer.poll(0)
    sys.exit(producer.flush(60) and "some records were not delivered")
