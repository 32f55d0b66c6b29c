import pytest

from streamproc.settings import Settings


@pytest.fixture
def settings(kafka, unique, tmp_path):
    sketch = {"topics": [f"{unique}-in"], "width": 256}
    return Settings(
        broker=kafka.address,
        app_id=unique,
        database=f"sqlite:///{tmp_path / 'counts.db'}",
        snapshot_interval=0.2,
        session_timeout=6,
        partitions=2,
        web_enabled=False,
        sketches={"tokens": sketch, "other": sketch},
    )
