"""The manual's steps for a backup and a restore, as they are written."""

import os
import subprocess

from tests.faults.topics import Topics
from tests.faults.traffic import Traffic
from tests.support.kafka import own_broker
from tests.test_docs import ROOT, blocks

HISTORY = {"history": "30d"}
PAST = "/api/top?start=-3d&end=-1d"


def follow(pipeline, *words):
    """Runs the one block of the manual that has all these words."""
    shown = blocks(ROOT / "docs" / "operations.md")
    (code,) = (block.code for block in shown if all(word in block.code for word in words))
    variables = os.environ | {"DATABASE": pipeline.database.replace("+psycopg", "")}
    subprocess.run(["bash", "-ec", code], cwd=pipeline.directory, env=variables, check=True)


def back_up(pipeline):
    follow(pipeline, 'sqlite3 streamproc.db ".backup' if is_sqlite(pipeline) else "pg_dump")


def restore(pipeline):
    follow(pipeline, 'sqlite3 streamproc.db ".restore' if is_sqlite(pipeline) else "pg_restore")


def is_sqlite(pipeline):
    return pipeline.database.startswith("sqlite")


def test_onto_the_same_cluster_and_onto_an_empty_one(kafka, database, open_pipeline):
    pipeline = open_pipeline(kafka.address, database)
    pipeline.configure(HISTORY)
    pipeline.feed(2)
    (worker,) = pipeline.start()
    pipeline.drop_the_source()
    back_up(pipeline)
    worker.terminate()

    # A mistake drops the history from both stores.
    pipeline.configure(HISTORY | {"history": "24h"})
    (worker,) = pipeline.start()
    pipeline.traffic.stop()
    pipeline.traffic.burst(1, age=0)
    pipeline.await_checkpoints()
    pipeline.await_both_stores()
    worker.terminate()
    assert "a shorter history or window, so this worker drops its history from" in worker.output

    # The changelog is the newer, so the history stays lost, and the answer says so.
    restore(pipeline)
    pipeline.configure(HISTORY)
    (worker,) = pipeline.start()
    pipeline.await_progress()
    reply = pipeline.until(lambda: (found := worker.json(PAST))["total"] == 0 and found)
    assert ("the history begins at" in reply["warning"], reply["complete"]) == (True, False)
    worker.terminate()

    restore(pipeline)
    pipeline.changelog.lose()
    (worker,) = pipeline.start()
    pipeline.check_exact()
    back_up(pipeline)
    worker.terminate()

    if is_sqlite(pipeline):
        (pipeline.directory / "streamproc.db").unlink()
    else:
        pipeline.sql.lose()
    with own_broker() as empty:
        pipeline.broker, pipeline.topics = empty.address, Topics(empty.address)
        pipeline.traffic = Traffic(empty.address, pipeline.ledger)
        restore(pipeline)
        pipeline.configure(HISTORY, resume="earliest")
        (worker,) = pipeline.start()
        pipeline.create(2)
        pipeline.traffic.burst(5)
        pipeline.check_exact()
        assert "counted in full" not in worker.json(PAST).get("warning", "")
        worker.terminate()
