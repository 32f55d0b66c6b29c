"""A cluster on which only an operator may create or alter topics."""

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from streamproc import Client
from tests.faults.topics import Topics, results
from tests.support.kafka import own_broker

PROPERTIES = {
    "auto.create.topics.enable": False,
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "allow.everyone.if.no.acl.found": True,
    "super.users": "User:operator",
    "sasl.enabled.mechanisms": "PLAIN",
    "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
        'org.apache.kafka.common.security.plain.PlainLoginModule required user_operator="test";'
    ),
}
OPERATOR = {
    "security.protocol": "SASL_PLAINTEXT",
    "sasl.mechanism": "PLAIN",
    "sasl.username": "operator",
    "sasl.password": "test",
}


def rule(resource, name, operation, permission):
    pattern = ResourcePatternType.LITERAL
    return AclBinding(resource, name, pattern, "User:ANONYMOUS", "*", operation, permission)


@pytest.fixture
def locked_broker():
    with own_broker(properties=PROPERTIES, listeners=["SASL_PLAINTEXT"]) as broker:
        operator = Topics(broker.addresses["SASL_PLAINTEXT"], **OPERATOR)
        # The broker is anonymous too, so it must make its offsets topic before the rules apply.
        operator.create("any")
        operator.committed("any", "any")
        allow, deny = AclPermissionType.ALLOW, AclPermissionType.DENY
        rules = [
            rule(resource, name, operation, permission)
            for resource, name in [
                (ResourceType.TOPIC, "*"),
                (ResourceType.BROKER, "kafka-cluster"),
            ]
            for operation, permission in [
                (AclOperation.ALL, allow),
                (AclOperation.CREATE, deny),
                (AclOperation.ALTER, deny),
            ]
        ]
        results(operator.admin.create_acls(rules))
        yield broker, operator


def test_topics_that_only_an_operator_can_make(locked_broker, postgres, open_pipeline):
    broker, operator = locked_broker
    pipeline = open_pipeline(broker.address, postgres)
    pipeline.topics = operator
    late = f"{pipeline.name}-late"
    pipeline.configure({"topics": [pipeline.topic, late]})
    settings = pipeline.settings
    changelog = settings.changelog_topic(pipeline.topic)
    for topic in (settings.query_topic, settings.reply_topic, settings.dead_letter_topic):
        operator.create(topic)
    pipeline.feed(2)
    (worker,) = pipeline.start()

    def complains_of(topic):
        return topic in worker.get("/api/status")[1].replace(f'"{topic}"', "")

    # With no changelog it runs on SQL, and says so.
    pipeline.check_exact()
    assert operator.count(changelog) == operator.count(late) == 0
    pipeline.until(lambda: complains_of(changelog))
    with Client(broker.address, app_id=pipeline.name) as client:
        assert client.query(["w1"]).total > 0

    operator.create(changelog, 2, {"cleanup.policy": "compact"})
    pipeline.until(lambda: not complains_of(changelog))
    pipeline.until(lambda: all(operator.ends(changelog).values()))

    # A topic appears late, and the other grows beyond its changelog.
    pipeline.feed(3, late)
    pipeline.add_partitions(1)
    pipeline.check_exact()
    pipeline.until(lambda: complains_of(changelog))

    worker.kill()
    pipeline.start()
    pipeline.check_exact()
