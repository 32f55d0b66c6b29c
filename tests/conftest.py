"""The servers that tests share."""

import os
import uuid
from types import SimpleNamespace

import pytest

from deploy.kafka.broker import KafkaBroker, missing_tools
from tests.support.kafka import own_broker
from tests.support.postgres import PostgresServer

SHARED_KAFKA = "STREAMPROC_TEST_KAFKA"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """Starts one broker for all of xdist's processes, which inherit its address."""
    if not (os.environ.get(SHARED_KAFKA) or missing_tools() or config.option.quick):
        broker = KafkaBroker()
        config.add_cleanup(broker.close)
        os.environ[SHARED_KAFKA] = broker.start().address


@pytest.fixture(scope="session")
def kafka():
    """Apache Kafka at `.address`. All tests share it: name topics and groups with `unique`."""
    if address := os.environ.get(SHARED_KAFKA):
        yield SimpleNamespace(address=address)
    else:
        with own_broker() as broker:
            yield SimpleNamespace(address=broker.address)


@pytest.fixture(scope="session")
def postgres_server():
    with PostgresServer() as server:
        yield server


@pytest.fixture
def postgres(postgres_server):
    """The URL of an empty PostgreSQL database."""
    return postgres_server.create_database()


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """The URL of an empty database, once of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'streamproc.db'}"
    return request.getfixturevalue("postgres")


@pytest.fixture
def unique():
    """A name that no other test uses, for app ids and topics."""
    return f"t{uuid.uuid4().hex[:10]}"
