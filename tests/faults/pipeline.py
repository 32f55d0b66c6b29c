"""Workers, traffic and the check that ends every fault: the counters are exact.

A plain producer keeps records flowing, and enters each acknowledged one in a ledger. `check_exact`
requires every view to equal a sketch of that ledger, and the lag to be 0. `drop_the_source` deletes
the counted records, so that no recount can hide a lost checkpoint. `worker.freeze_in("sql")` stops
a worker in the middle of a write. The product has no test hooks for that: traps.py patches the
Kafka and SQL libraries beneath it.
"""

import json
import re
from datetime import UTC, datetime
from functools import partial

from streamproc.admin.reports import read_status
from streamproc.errors import StreamprocError, UnreachableError
from streamproc.settings import load_settings
from tests.faults.exact import is_exact
from tests.faults.ledger import PANE, WINDOWS, Ledger
from tests.faults.process import PATIENCE, Process
from tests.faults.stores import ChangelogStore, SqlStore
from tests.faults.topics import Topics
from tests.faults.traffic import Traffic
from tests.support.wait import wait_for

SKETCH = "words"
QUICK = {"snapshot_interval": 0.3, "refit_interval": 60.0, "session_timeout": 6, "partitions": 2}
SMALL = {"width": 512, "depth": 3, "windows": list(WINDOWS), "pane": PANE, "window_width": 256}
ANY_TIMESTAMP = {"message.timestamp.after.max.ms": str(2**62)}
PASSING = re.compile(
    r"has no counts of the app|has no (sketch|window) '|a running worker writes it"
)
"""What reading the database says until a worker has written there, or has mended it."""


class Pipeline:
    """One app with one windowed sketch. Leaving the `with` block ends its processes."""

    def __init__(self, broker, database, name, directory, seed=0):
        self.broker, self.database, self.directory = broker, database, directory
        self.name = name
        self.topic = f"{name}-tokens"
        self.topics = Topics(broker)
        self.ledger = Ledger()
        self.traffic = Traffic(broker, self.ledger, seed)
        self.processes = []
        self.others = {}
        """The settings of further sketches on the same topic, by name."""
        self.tables = {}
        """Further tables of the settings, by their headings."""
        self.checks = [partial(self._is_exact, SKETCH)]
        """Each takes a moment, and asserts that some sketch's later views are exact."""
        self.configure()
        self.sql = SqlStore(database)
        changelog = self.settings.changelog_topic(self.topic)
        self.changelog = ChangelogStore(self.topics, self.traffic, self.topic, changelog)

    def configure(self, sketch=None, **settings):
        """Writes the settings file that workers started from now on will read."""
        own = {"broker": self.broker, "database": self.database, "app_id": self.name}
        sketch = SMALL | {"topics": [self.topic]} | (sketch or {})
        lines = [*_toml(own | QUICK | settings), f"[sketches.{SKETCH}]", *_toml(sketch)]
        for name, other in self.others.items():
            lines += [f"[sketches.{name}]", *_toml({"topics": [self.topic]} | other)]
        for heading, table in self.tables.items():
            lines += [f"[{heading}]", *_toml(table)]
        self._config = self.directory / f"{len(list(self.directory.glob('*.toml')))}.toml"
        self._config.write_text("\n".join(lines))
        self.settings = load_settings(self._config)

    def create(self, partitions, topic=None, config=None):
        topic = topic or self.topic
        size = self.topics.create(topic, partitions, ANY_TIMESTAMP | (config or {}))
        self.traffic.include(topic, size)

    def feed(self, partitions=4, topic=None):
        """Creates a token topic, and keeps live traffic flowing into it."""
        self.create(partitions, topic)
        self.traffic.start()

    def add_partitions(self, more, topic=None):
        topic = topic or self.topic
        count = self.topics.count(topic) + more
        self.topics.grow(topic, count)
        self.traffic.include(topic, count)

    def remake_topic(self, partitions):
        """Traffic must be paused and counted: what is unread goes with the topic."""
        self.topics.delete(self.topic)
        self.traffic.reconnect()
        self.create(partitions)

    def run(self, command, *arguments, cold=False):
        arguments = [command, "--config", self._config, *arguments]
        self.processes.append(Process(self.directory, arguments, cold=cold))
        return self.processes[-1]

    def start(self, count=1, *, cold=False):
        """Starts workers all at once, and returns them when they are ready."""
        started = [self.run("worker", cold=cold) for _ in range(count)]
        return [worker.ready() for worker in started]

    def kill_all(self):
        for worker in self.workers:
            worker.check_alive()
            worker.kill()

    @property
    def workers(self):
        return [process for process in self.processes if not process.ended_on_purpose]

    def until(self, condition):
        """Waits for a condition, but not for long if a worker has died."""

        def attempt():
            for worker in self.workers:
                worker.check_alive()
            try:
                return condition()
            except StreamprocError as error:
                if not (isinstance(error, UnreachableError) or PASSING.search(str(error))):
                    raise
                raise AssertionError(error) from error

        return wait_for(attempt, PATIENCE, interval=0.2)

    def status(self):
        return read_status(self.settings).sketches[SKETCH]

    def members(self):
        """The status of each live worker process that the database knows of."""
        rows = read_status(self.settings).workers
        return {w: row for w in self.workers for row in rows if _has_pid(row.id, w.pid)}

    def leader(self):
        return self.until(lambda: [w for w, row in self.members().items() if row.leader])[0]

    def await_sharing(self, workers):
        """Waits until these workers own all partitions between them, and each has some."""

        def shared():
            members = self.members()
            shares = [members[w].partitions if w in members else 0 for w in workers]
            assert all(shares), f"partitions by worker: {shares}"
            assert sum(shares) == sum(self.traffic.partitions.values()), shares
            return True

        self.until(shared)

    def await_progress(self):
        """Waits until the view holds as many records as have been acknowledged by now."""
        self.traffic.burst(1)
        target = self.ledger.records
        self.until(lambda: self.status().tally.records >= target)

    def await_checkpoints(self, topic=None):
        """Waits until the group has committed, and so checkpointed, all that a topic holds now."""
        topic = topic or self.topic
        ends = self.topics.ends(topic)

        def caught_up():
            committed = self.topics.committed(self.name, topic)
            assert all(committed.get(p, 0) >= end for p, end in ends.items()), (committed, ends)
            return True

        self.until(caught_up)

    def await_both_stores(self):
        """Waits until each store by itself has all that SQL has now of the first topic."""
        shards = self.sql.shards()
        wanted = self.until(lambda: (found := self.sql.offsets()).keys() >= shards and found)

        def mirrored():
            found = self.changelog.offsets()
            behind = {id for id, offset in wanted.items() if found.get(id, -1) < offset}
            assert not {id for id in behind if id.topic == self.topic}, (found, wanted)
            return True

        self.until(mirrored)

    def drop_the_source(self):
        """Deletes the records once both stores have them, so that no recount can hide a loss."""
        with self.traffic.paused():
            self.check_exact()
            self.await_both_stores()
            self.topics.delete_records(self.topic)

    def check_exact(self, *, last_record=True):
        """The merged counters, of all time and of each window, equal the ledger's cell for cell.

        A last record goes to every partition first. Only a view that was summed after the fault,
        from shards that have read everything before that record, can then match.
        """
        with self.traffic.paused():
            if last_record:
                self.traffic.burst(1, age=0)
            else:
                self.await_checkpoints()
            since = datetime.now(UTC)
            try:
                for check in self.checks:
                    self.until(partial(check, since))
            except TimeoutError as error:
                ends = self.topics.ends(self.topic)
                error.add_note(f"{self.ledger.records} records were sent; the topic ends at {ends}")
                error.add_note(f"The stored offsets are {self.sql.offsets()}")
                raise

    def _is_exact(self, name, since):
        return is_exact(self.settings, name, self.ledger, since)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.traffic.stop()
        self.traffic.producer.purge()
        for process in self.processes:
            process.kill()


def _toml(table):
    return [f"{key} = {json.dumps(value)}" for key, value in table.items() if value is not None]


def _has_pid(worker_id, pid):
    return str(pid) in re.split(r"\W+", worker_id)
