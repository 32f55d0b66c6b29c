"""Workers of the earlier releases, taken from this repository's history, meet today's."""

import io
import subprocess
import tarfile
from pathlib import Path

import pytest

from tests.faults.process import Process
from tests.support.require import require

SCHEMAS = {"65289cf": "0001", "22d1a9a": "0002"}


def unpack_release(release, folder):
    command = ["git", "archive", release, "streamproc", "estimators"]
    found = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, check=False)
    require(found.returncode == 0, f"the upgrade needs a clone that has commit {release}")
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize("commit", SCHEMAS)
def test_a_released_worker_gives_way_under_traffic_and_its_counts_carry_on(
    pipeline, tmp_path, commit
):
    release = unpack_release(commit, tmp_path / "release")
    sketch = {} if commit == "65289cf" else {"history": "30d"}
    pipeline.configure(sketch)
    pipeline.feed(4)
    # `python -m` takes the packages from the folder that it starts in.
    old = Process(release, ["worker", "--config", pipeline._config], cold=True)
    pipeline.processes.append(old)
    old.ready()
    pipeline.await_progress()
    assert pipeline.sql.execute("SELECT * FROM streamproc_version") == [(SCHEMAS[commit],)]
    with pipeline.traffic.paused():
        pipeline.await_checkpoints()
        pipeline.await_both_stores()
        pipeline.topics.delete_records(pipeline.topic)  # so that no recount can hide a loss

    new = pipeline.run("worker")
    assert old.wait() != 0
    assert "upgrade streamproc" in old.output.strip().splitlines()[-1]
    assert "Traceback" not in old.output
    pipeline.drop_the_source()
    new.terminate()

    pipeline.configure(sketch | {"revision": 2, "width": 1024})
    pipeline.start()
    pipeline.check_exact()
