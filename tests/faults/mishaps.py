"""The faults of a chaos run. Each is a method that inflicts one, and leaves `heal` to undo it."""

import time

from tests.faults.kafka_io import UNREADABLE, produce

SESSION = 3
MAX_PARTITIONS = 8
HEALINGS = ("resume", "cut", "dead"), (3, 3, 1)
"""What becomes of the connections after a split, and how often. Dead ones are slow to time out."""

# What each fault needs, and what it takes away for the rest of its round. No two take the
# "stores", for nothing survives the loss of both. "calm" lasts until a round's first fault.
# A broker that crashes forgets its last deletions, so expired records would come back.
FAULTS = {
    "kill": ({"worker"}, set()),
    "kill_leader": ({"calm"}, set()),
    "terminate": ({"worker"}, set()),
    "freeze": ({"worker"}, set()),
    "kill_in_changelog_write": ({"worker", "broker", "stores"}, set()),
    "kill_in_sql_transaction": ({"worker", "broker", "database"}, set()),
    "freeze_in_changelog_write": ({"worker", "broker", "stores"}, set()),
    "freeze_in_sql_transaction": ({"worker", "broker", "database"}, set()),
    "kill_in_output": ({"worker", "broker"}, set()),
    "freeze_in_output": ({"worker", "broker"}, set()),
    "add_worker": ({"broker", "database", "work"}, set()),
    "restart_broker": ({"broker"}, {"broker"}),
    "kill_broker": ({"broker", "crash"}, {"broker"}),
    "stop_database": ({"database"}, {"database"}),
    "fail_over": ({"database"}, set()),
    "split_from_broker": ({"worker", "broker"}, set()),
    "split_from_database": ({"worker", "database"}, set()),
    "wipe_database": ({"database", "stores"}, {"stores"}),
    "delete_changelog": ({"broker", "stores"}, {"stores"}),
    "corrupt_sql": ({"calm"}, {"stores"}),
    "corrupt_changelog": ({"calm"}, {"stores"}),
    "add_partition": ({"broker", "room"}, set()),
    "remake_topic": ({"calm"}, set()),
    "remake_topic_behind_frozen_workers": ({"calm"}, set()),
    "expire_unread_records": ({"calm"}, {"crash"}),
}


class Mishaps:
    """`postgres` is a FailingOver, and the workers reach each of the `nodes` by its proxy."""

    def __init__(self, pipeline, nodes, postgres, random, kinds=FAULTS):
        self._pipeline, self._nodes, self._postgres = pipeline, nodes, postgres
        self._random, self._kinds = random, kinds
        self._frozen = {}
        self._split_at = {}
        self._taken = set()

    def draw(self):
        """The name and the action of a fault that is possible now; None if there is none."""
        have = {"calm", "broker", "crash", "database", "stores"} - self._taken
        have |= {"worker"} if self._awake() else set()
        have |= {"room"} if self._partitions() < MAX_PARTITIONS else set()
        # A worker with no partition would write nothing, and so walk into no trap.
        have |= {"work"} if len(self._pipeline.workers) < self._partitions() else set()
        possible = [name for name in self._kinds if FAULTS[name][0] <= have]
        if not possible:
            return None
        # Only a round's first fault finds calm, and a broker takes long to come back.
        weights = [
            9 if "calm" in FAULTS[n][0] else 1 if "broker" in FAULTS[n][1] else 4 for n in possible
        ]
        (name,) = self._random.choices(possible, weights)
        self._taken |= FAULTS[name][1] | {"calm"}
        return name, getattr(self, name)

    def heal(self):
        """Brings back the servers, and the workers once their sessions are over, and refills."""
        if self._postgres.primary.process is None:
            self._postgres.primary.start()
        for node in self._nodes:
            if node.process is None:
                node.start()
        size = self._random.choice((1, 2, 2, 3))
        missing = size - len(self._pipeline.workers)
        started = [self._pipeline.run("worker") for _ in range(missing)]
        for worker, since in self._frozen.items():
            time.sleep(max(0, since + 1.5 * SESSION - time.monotonic()))
            worker.wake()
        for since in self._split_at.values():
            time.sleep(max(0, since + 1.5 * SESSION - time.monotonic()))
        how = self._random.choices(*HEALINGS)[0]
        for proxy in (self._postgres.proxy, *(node.proxy for node in self._nodes)):
            proxy.heal(how)
        for worker in started:
            worker.ready()
        for worker in self._pipeline.workers[size:]:
            worker.terminate()
        self._frozen, self._split_at, self._taken = {}, {}, set()

    def stir(self):
        """Odd records, which are no faults but must not upset the count either."""
        traffic, ledger = self._pipeline.traffic, self._pipeline.ledger
        traffic.transaction(commit=self._random.random() < 0.5)
        produce(self._pipeline, self._pipeline.topic, [UNREADABLE, None])
        ledger.dead_letters += 1
        ledger.skipped += 1

    def kill(self):
        self._victim().kill()

    def kill_leader(self):
        self._pipeline.leader().kill()

    def terminate(self):
        self._victim().terminate()

    def freeze(self):
        self._freeze(self._victim())

    def kill_in_changelog_write(self):
        self._trapped("changelog").kill()

    def kill_in_sql_transaction(self):
        self._trapped("sql").kill()

    def freeze_in_changelog_write(self):
        self._freeze(self._trapped("changelog"))

    def freeze_in_sql_transaction(self):
        self._freeze(self._trapped(self._random.choice(("sql", "parts"))))

    def kill_in_output(self):
        self._trapped(self._random.choice(("output", "commit"))).kill()

    def freeze_in_output(self):
        self._freeze(self._trapped(self._random.choice(("output", "commit"))))

    def add_worker(self):
        self._pipeline.start()

    def restart_broker(self):
        self._random.choice(self._nodes).stop()

    def kill_broker(self):
        # Kafka can leave a transaction open for good if it crashes while it writes the markers.
        self._pipeline.topics.await_markers(self._pipeline.topic)
        self._random.choice(self._nodes).kill()

    def stop_database(self):
        self._postgres.primary.stop()

    def fail_over(self):
        self._postgres.fail_over(crash=self._random.random() < 0.5)

    def split_from_broker(self):
        self._split([node.proxy for node in self._nodes])

    def split_from_database(self):
        self._split([self._postgres.proxy])

    def wipe_database(self):
        self._pipeline.sql.lose()

    def delete_changelog(self):
        self._pipeline.changelog.lose()

    def corrupt_sql(self):
        self._corrupt(self._pipeline.sql)

    def corrupt_changelog(self):
        self._corrupt(self._pipeline.changelog)

    def add_partition(self):
        self._pipeline.add_partitions(1)

    def remake_topic(self, frozen=()):
        with self._pipeline.traffic.paused():
            self._pipeline.drop_the_source()
            longest = max(self._pipeline.topics.ends(self._pipeline.topic).values())
            for worker in frozen:
                self._freeze(worker)
            self._pipeline.remake_topic(self._random.randint(3, 5))
            self._pipeline.traffic.burst(longest + 1 if frozen else 1)

    def remake_topic_behind_frozen_workers(self):
        self.remake_topic(self._awake())

    def expire_unread_records(self):
        pipeline = self._pipeline
        with pipeline.traffic.paused():
            pipeline.drop_the_source()
            pipeline.kill_all()
            pipeline.traffic.burst(7, counts=False)
            pipeline.topics.delete_records(pipeline.topic)
            pipeline.ledger.lost += 7 * self._partitions()

    def _awake(self):
        away = {*self._frozen, *self._split_at}
        return [worker for worker in self._pipeline.workers if worker not in away]

    def _partitions(self):
        return self._pipeline.traffic.partitions[self._pipeline.topic]

    def _victim(self):
        worker = self._random.choice(self._awake())
        worker.check_alive()
        return worker

    def _trapped(self, trap):
        worker = self._victim()
        worker.freeze_in(trap)
        return worker

    def _freeze(self, worker):
        worker.freeze()
        self._frozen[worker] = time.monotonic()

    def _split(self, proxies):
        worker = self._victim()
        for proxy in proxies:
            proxy.split(worker.pid)
        self._split_at[worker] = time.monotonic()

    def _corrupt(self, store):
        self._pipeline.kill_all()
        partition = self._random.randrange(self._partitions())
        store.rewrite(partition, manifests=self._random.random() < 0.5)
