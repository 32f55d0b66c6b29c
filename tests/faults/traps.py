"""Runs `streamproc` with traps in the libraries beneath it. Importing this module lays them.

A test sets a trap by writing its name into a file, which is removed when the trap springs.

| Trap        | The worker ...                                                                  |
|-------------|---------------------------------------------------------------------------------|
| changelog   | freezes with a checkpoint's counters in the changelog, but not its manifest     |
| sql         | freezes inside a transaction that has locked the rows of its checkpoints        |
| parts       | freezes a step later, after a batch of writes, which stops PostgreSQL's timer   |
| view        | freezes inside the transaction that publishes a view                            |
| dead-letter | runs on, but no dead letter of its ever leaves                                  |
| output      | freezes with enriched events written, but their offsets not yet sent            |
| commit      | freezes with enriched events and their offsets written, but not committed       |
| fetch       | runs on, but no fetch is ever answered again                                    |
"""

import asyncio
import importlib
import re
import runpy
import signal
import sys

import confluent_kafka
import sqlalchemy as sa

STATEMENTS = {
    "sql": r"SELECT streamproc_shards\..* FOR UPDATE",
    "parts": "INSERT INTO streamproc_parts|UPDATE streamproc_shards",
    "view": "UPDATE streamproc_views",
}

trap_file = None
sprung = set()


def springs(name):
    try:
        if trap_file.read_text() != name:
            return False
        trap_file.unlink()
    except FileNotFoundError:
        return False
    sprung.add(name)
    return True


def freeze():
    signal.raise_signal(signal.SIGSTOP)  # to this very thread, so that it takes no further step


class TrappedProducer(confluent_kafka.Producer):
    def produce(self, topic, value=None, key=None, *args, **kwargs):
        if topic.endswith(".dead-letters") and ("dead-letter" in sprung or springs("dead-letter")):
            return
        if value and b"|manifest|" in (key or b"") and springs("changelog"):
            freeze()
        super().produce(topic, value, key, *args, **kwargs)

    def send_offsets_to_transaction(self, *args):
        if springs("output"):
            freeze()
        super().send_offsets_to_transaction(*args)

    def commit_transaction(self, *args):
        if springs("commit"):
            freeze()
        super().commit_transaction(*args)


async def trapped_fetch(*args, **kwargs):
    if "fetch" in sprung or springs("fetch"):
        await asyncio.Future()
    return await fetch(*args, **kwargs)


def after_statement(connection, cursor, statement, *_):
    for name, pattern in STATEMENTS.items():
        if re.match(pattern, statement, re.DOTALL) and springs(name):
            freeze()


def run(arguments, file):
    global trap_file
    trap_file, sys.argv = file, ["streamproc", *arguments]
    runpy.run_module("streamproc", run_name="__main__")


confluent_kafka.Producer = TrappedProducer
# Only now, as streamproc takes the name Producer when it is imported.
fetcher = importlib.import_module("streamproc.worker.consuming.faust_internals.fetcher")
fetch, fetcher.WholeFetches.__call__ = fetcher.WholeFetches.__call__, trapped_fetch
sa.event.listen(sa.Engine, "after_cursor_execute", after_statement)
for module in ("streamproc.cli.serve", "streamproc.worker.run", "alembic.command", "psycopg"):
    importlib.import_module(module)
importlib.import_module("streamproc.worker.startup").warm_up()
