import pytest

from tests.support.kafka import own_broker


@pytest.fixture(scope="session")
def fresh_broker():
    """For examples that run as printed, with topics whose names no test can choose."""
    with own_broker() as broker:
        yield broker
