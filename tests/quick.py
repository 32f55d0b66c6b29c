"""`--quick` leaves out the tests that need a server or a browser, or that take long."""

import pytest

SERVERS = {"kafka", "postgres", "postgres_server", "browser", "registry"}
SLOW_FOLDERS = tuple(
    f"tests/{name}/" for name in ("faults", "security", "examples", "deploy", "client")
)


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help=__doc__)


def pytest_collection_modifyitems(config, items):
    if config.option.quick:
        config.hook.pytest_deselected(items=[item for item in items if is_slow(item)])
        items[:] = [item for item in items if not is_slow(item)]


def is_slow(item):
    values = getattr(item, "callspec", None) and item.callspec.params.values()
    asked = {*item.fixturenames, *(value for value in values or () if isinstance(value, str))}
    return bool(
        asked & SERVERS or item.get_closest_marker("slow") or item.nodeid.startswith(SLOW_FOLDERS)
    )


@pytest.fixture(autouse=True, scope="session")
def no_servers_when_quick(request):
    """A test that starts a server of its own fails here, until it is marked `slow`."""
    from deploy.servers import JavaServer
    from tests.support.postgres import PostgresServer

    def refuse(server, *_):
        pytest.fail(f"--quick starts no {type(server).__name__}; mark this test as slow")

    with pytest.MonkeyPatch.context() as patch:
        if request.config.option.quick:
            patch.setattr(JavaServer, "start", refuse)
            patch.setattr(PostgresServer, "start", refuse)
        yield
