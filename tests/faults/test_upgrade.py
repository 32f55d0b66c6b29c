"""A worker of the first release, taken from this repository's history, meets today's."""

import io
import subprocess
import tarfile
from pathlib import Path

from tests.faults.process import Process
from tests.support.require import require

RELEASE = "65289cf"


def unpack_release(folder):
    command = ["git", "archive", RELEASE, "streamproc", "estimators"]
    found = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, check=False)
    require(found.returncode == 0, f"the upgrade needs a clone that has commit {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def test_a_released_worker_gives_way_under_traffic_and_its_counts_carry_on(pipeline, tmp_path):
    release = unpack_release(tmp_path / "release")
    pipeline.feed(4)
    # `python -m` takes the packages from the folder that it starts in.
    old = Process(release, ["worker", "--config", pipeline._config], cold=True)
    pipeline.processes.append(old)
    old.ready()
    pipeline.await_progress()
    assert pipeline.sql.execute("SELECT * FROM streamproc_version") == [("0001",)]
    with pipeline.traffic.paused():
        pipeline.await_checkpoints()
        pipeline.await_both_stores()
        pipeline.topics.delete_records(pipeline.topic)  # so that no recount can hide a loss

    pipeline.run("worker")
    assert old.wait() != 0
    assert "upgrade streamproc" in old.output.strip().splitlines()[-1]
    assert "Traceback" not in old.output
    pipeline.check_exact()
    pipeline.await_both_stores()
