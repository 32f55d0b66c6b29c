import contextlib

import pytest

pytest.register_assert_rewrite("tests.faults.exact", "tests.faults.pipeline")


def pytest_itemcollected(item):
    """Every wait here has a limit of its own, and a busy machine stretches their sum."""
    item.add_marker(pytest.mark.timeout(900))
    item.add_marker(pytest.mark.slow)


@pytest.fixture
def open_pipeline(unique, tmp_path):
    """Opens a pipeline on given servers. A failed test shows the end of each process's log."""
    from tests.faults.pipeline import Pipeline  # after its asserts are registered for rewriting

    with contextlib.ExitStack() as stack:
        yield lambda broker, url: stack.enter_context(Pipeline(broker, url, unique, tmp_path))
    for log in sorted(tmp_path.glob("*.log")):
        print(f"--- {log}\n{log.read_text(errors='replace')[-4000:]}")


@pytest.fixture
def pipeline(kafka, postgres, open_pipeline):
    return open_pipeline(kafka.address, postgres)
