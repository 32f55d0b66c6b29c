"""Plain confluent-kafka, to look at topics from the outside."""

from confluent_kafka import Consumer, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from streamproc.kafka.config import confluent_config
from tests.support.wait import wait_for


def create_topics(settings, *topics, partitions=3, **config):
    admin = AdminClient(confluent_config(settings))
    made = admin.create_topics([NewTopic(name, partitions, config=config) for name in topics])
    for future in made.values():
        future.result(30)
    wait_for(lambda: set(topics) <= set(admin.list_topics(timeout=30).topics))


def reader(settings, topic, *, at_end=False):
    options = {"group.id": "outside", "enable.auto.commit": False, "fetch.wait.max.ms": 10}
    options |= {"allow.auto.create.topics": True, "auto.offset.reset": "earliest"}
    consumer = Consumer(confluent_config(settings) | options)
    found = wait_for(lambda: consumer.list_topics(topic, timeout=30).topics[topic].partitions)
    places = [TopicPartition(topic, partition, 0) for partition in found]
    for place in places if at_end else ():
        place.offset = wait_for(lambda place=place: _offsets(consumer, place))[1]
    consumer.assign(places)
    return consumer


def _offsets(consumer, place):
    try:
        return consumer.get_watermark_offsets(place, timeout=30)
    except KafkaException:  # a new partition has no leader for a moment
        return None


def read(settings, topic, count):
    """The first `count` records."""
    consumer, records = reader(settings, topic), []
    try:
        wait_for(lambda: records.extend(consumer.consume(count, 0.1)) or len(records) >= count)
    finally:
        consumer.close()
    return records
