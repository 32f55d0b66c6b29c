"""A client that is used on both sides of a fork, as under gunicorn or Celery."""

import subprocess
import sys

import pytest

from tests.client.topics import read

pytestmark = pytest.mark.slow

# The child leaves through the interpreter's own exit, which destroys what it has inherited.
SCRIPT = """
import asyncio, gc, os, sys, streamproc

def use(name):
    assert client.send([name], topic=app) == 1
    assert client.top(1).results[0].token == "the"
    assert asyncio.run(other.top(1)).results[0].token == "the"

broker, app = sys.argv[1:]
client, other = streamproc.Client(broker, app_id=app), streamproc.AsyncClient(broker, app_id=app)
use("before")
for name in ("child", "closer", "idler"):
    if not (child := os.fork()):
        if name == "child":
            use(name)
        if name != "idler":
            client.close()
            del client, other
            gc.collect()
        sys.exit()
    assert os.waitpid(child, 0)[1] == 0, name
use("after")
"""


def test_child_and_parent_both_go_on(on_kafka, answering):
    command = [
        sys.executable,
        "-W",
        "ignore::DeprecationWarning",
        "-c",
        SCRIPT,
        on_kafka.broker,
        on_kafka.app_id,
    ]
    with answering(on_kafka):
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    sent = sorted(record.value() for record in read(on_kafka, on_kafka.token_topics[0], 3))
    assert sent == [b"after", b"before", b"child"]
