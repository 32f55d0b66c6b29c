import pytest

from deploy.registry.registry import LocalRegistry
from tests.registry.standin import StandIn
from tests.security.conftest import certificates  # noqa: F401
from tests.support.require import require


@pytest.fixture
def standin():
    with StandIn() as server:
        yield server


@pytest.fixture(scope="session")
def apicurio():
    missing = LocalRegistry.JARS.missing_tools()
    require(not missing, f"Apicurio needs Java and Maven; not found: {', '.join(missing)}")
    with LocalRegistry() as registry:
        yield registry
