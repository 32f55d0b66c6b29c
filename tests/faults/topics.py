"""What an operator does to topics, each step waited for."""

import contextlib

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic, OffsetSpec

from tests.faults.traffic import client_config
from tests.support.wait import wait_for


def results(futures):
    return [future.result(60) for future in futures.values()]


class Topics:
    def __init__(self, address, **login):
        self._config = client_config(address, **login)
        self.admin = AdminClient(self._config)

    def await_brokers(self, count):
        """Asking also makes the admin client forget a controller that is gone."""
        wait_for(lambda: len(self.admin.list_topics(timeout=60).brokers) == count)

    def describe(self, topic):
        """None if there is no such topic."""
        try:
            return results(self.admin.describe_topics(TopicCollection([topic])))[0]
        except KafkaException as error:
            if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                return None
            raise

    def count(self, topic):
        found = self.describe(topic)
        return len(found.partitions) if found else 0

    def replicas(self, topic):
        """The numbers of replicas that its partitions have."""
        found = self.describe(topic)
        return {len(partition.replicas) for partition in found.partitions} if found else set()

    def create(self, topic, partitions=1, config=None):
        """Returns its size: a worker may make it first, and may give it more partitions."""
        try:
            results(self.admin.create_topics([NewTopic(topic, partitions, config=config or {})]))
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise
        if (size := wait_for(lambda: self.count(topic))) < partitions:
            self.grow(topic, partitions)
        return max(size, partitions)

    def grow(self, topic, partitions):
        results(self.admin.create_partitions([NewPartitions(topic, partitions)]))
        wait_for(lambda: self.count(topic) == partitions)

    def delete(self, topic):
        old = str(wait_for(lambda: self.describe(topic)).topic_id)
        results(self.admin.delete_topics([topic]))
        wait_for(lambda: not (found := self.describe(topic)) or str(found.topic_id) != old)

    def delete_records(self, topic, partitions=None):
        """Does at once what retention does in time."""
        ends = [
            TopicPartition(topic, p, OFFSET_END) for p in partitions or range(self.count(topic))
        ]
        for tries_left in (2, 1, 0):
            try:
                results(self.admin.delete_records(ends, operation_timeout=10, request_timeout=20))
                return
            except KafkaException as error:
                # The leader has deleted them by then. It waits for its followers to say so too.
                if error.args[0].code() != KafkaError.REQUEST_TIMED_OUT and not tries_left:
                    raise

    def ends(self, topic, level=IsolationLevel.READ_UNCOMMITTED):
        asked = {TopicPartition(topic, p): OffsetSpec.latest() for p in range(self.count(topic))}
        found = self.admin.list_offsets(asked, isolation_level=level)
        return {place.partition: future.result(60).offset for place, future in found.items()}

    def await_markers(self, topic):
        """Waits until no transaction holds back a record that the topic has now."""
        ends, stable = self.ends(topic), IsolationLevel.READ_COMMITTED
        wait_for(lambda: all(end >= ends.get(p, 0) for p, end in self.ends(topic, stable).items()))

    def committed(self, group, topic):
        """By a consumer: librdkafka's admin call may crash while the coordinator is loading."""
        partitions = [TopicPartition(topic, p) for p in range(self.count(topic))]

        def ask():
            try:
                return [consumer.committed(partitions, 60)]
            except KafkaException as error:
                if "COORDINATOR" not in error.args[0].name():
                    raise
                raise AssertionError(error) from None  # it is starting, or has moved

        with contextlib.closing(Consumer(self._config | {"group.id": group})) as consumer:
            (found,) = wait_for(ask)
        return {p.partition: p.offset for p in found}

    def shares(self, group, topic):
        """How many of the topic's partitions each member of the group is assigned."""
        (found,) = results(self.admin.describe_consumer_groups([group]))
        assigned = (member.assignment.topic_partitions for member in found.members)
        return [sum(p.topic == topic for p in partitions) for partitions in assigned]

    def read(self, topic, starts=None, **extra):
        """Every record that the topic holds now, or those from an offset for each partition."""
        config = {"group.id": "unused", "enable.auto.commit": False, "enable.partition.eof": True}
        consumer = Consumer(
            self._config
            | config
            | {"fetch.wait.max.ms": 20, "auto.offset.reset": "earliest"}
            | extra
        )
        unfinished = set(range(self.count(topic)))
        records = []
        try:
            first = dict.fromkeys(unfinished, OFFSET_BEGINNING) | (starts or {})
            consumer.assign([TopicPartition(topic, p, first[p]) for p in unfinished])
            while unfinished:
                record = consumer.poll(60)
                assert record is not None, f"{topic} does not answer"
                if record.error() is None:
                    records.append(record)
                elif record.error().code() == KafkaError._PARTITION_EOF:
                    unfinished.discard(record.partition())
                else:
                    raise KafkaException(record.error())
        finally:
            consumer.close()
        return records
