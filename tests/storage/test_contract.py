"""What the stores promise, on SQLite and on PostgreSQL alike."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from msgspec.structs import replace

from streamproc.admin.reports import read_status
from streamproc.errors import IncompatibleError, StreamprocError, UnreachableError
from streamproc.messages import Result
from streamproc.settings import Settings, SketchSettings
from streamproc.shards.contents import Contents
from streamproc.shards.panes import Panes
from streamproc.shards.partition import Partition
from streamproc.shards.parts import DamagedError
from streamproc.shards.shard import Shard
from streamproc.status import Fit, WorkerStatus
from streamproc.storage import schema
from streamproc.storage.alerts import AlertStore
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import VERSION_TABLE, Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.registry import Registration, Registry
from streamproc.storage.views import Draft, SketchSummary, ViewStore
from tests.shards.building import NOW, checkpoint, checkpoint_of, feed, pane_name, shard_id

SKETCH = SketchSettings(width=64, windows=["5m"], window_width=16)
MOMENT = datetime(2026, 12, 21, 10, tzinfo=UTC)


@pytest.fixture
def db(database):
    opened = Database(Settings(database=database))
    yield opened
    opened.close()


def execute(db, statement):
    with db.writing() as connection:
        result = connection.execute(statement)
        return result.all() if result.returns_rows else None


def test_the_migrations_make_the_declared_schema(db):
    with db.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []


def test_workers_that_start_together_all_get_the_schema(database):
    def start(index):
        db = Database(Settings(database=database))
        try:
            return Registry(db).register("tokens", Registration(SKETCH.definition, {"": index}), 0)
        finally:
            db.close()

    with ThreadPoolExecutor(6) as pool:
        first, *others = pool.map(start, range(6))
    assert others == [first] * 5


def test_a_newer_schema_is_refused(db, database):
    execute(db, sa.text(f"UPDATE {VERSION_TABLE} SET version_num = '9999'"))
    later = Database(Settings(database=database))
    with pytest.raises(IncompatibleError, match=r"'9999'.*upgrade"):
        Registry(later).sketches()
    later.close()


def test_dropped_tables_come_back(db):
    store, saved = CheckpointStore(db), checkpoint(SKETCH, ["a"])
    for table in (*schema.metadata.tables, VERSION_TABLE):
        execute(db, sa.text(f"DROP TABLE {table}"))
    with pytest.raises(UnreachableError):
        store.save([saved])
    store.save([saved])
    assert store.load(shard_id()) == saved


def test_a_checkpoint_is_replaced_only_by_a_better_one(db):
    store = CheckpointStore(db)
    one, two, three = (checkpoint(SKETCH, ["a b"] * n) for n in (1, 2, 3))
    for offered, kept in [(two, two), (one, two), (three, three)]:
        store.save([offered])
        assert store.load(shard_id()) == kept


def test_racing_owners_leave_the_best_checkpoints_whole(db):
    store = CheckpointStore(db)
    rounds = [[checkpoint(SKETCH, ["a"] * n, p) for p in (0, 1, 2)] for n in range(1, 13)]
    store.of_partitions([Partition("tokens", 0)])
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(store.save, [r[:: (-1) ** i] for i, r in enumerate(rounds[::-1])]))
    assert [store.load(shard_id(p)) for p in (0, 1, 2)] == rounds[-1]


def test_unchanged_panes_are_not_written_and_expired_ones_go(db):
    store = CheckpointStore(db)
    shard = feed(Shard(shard_id(), SKETCH), SKETCH, ["a"], NOW - 120, NOW)
    store.save([checkpoint_of(shard)])
    old = schema.parts.c.name == pane_name(SKETCH, NOW - 120)
    execute(db, schema.parts.update().where(old).values(data=b"untouched"))
    store.save([checkpoint_of(feed(shard, SKETCH, ["b"] * 9000))])
    assert execute(db, sa.select(schema.parts.c.data).where(old)) == [(b"untouched",)]
    store.save([checkpoint_of(shard, NOW + 3600)])
    assert execute(db, sa.select(schema.parts.c.name)) == [("total",)]


@pytest.mark.parametrize(
    "damage",
    [
        schema.parts.update().values(data=b"junk"),
        schema.parts.delete(),
        schema.shards.update().values(manifest=b"junk"),
    ],
    ids=["part", "no part", "manifest"],
)
def test_a_damaged_checkpoint_gives_way_to_an_older_whole_one(db, damage):
    store, older = CheckpointStore(db), checkpoint(SKETCH, ["a"])
    store.save([checkpoint(SKETCH, ["a", "b"])])
    execute(db, damage)
    with pytest.raises(DamagedError):
        store.load(shard_id())
    store.save([older])
    assert store.load(shard_id()) == older


def test_apps_that_share_a_database_see_only_their_own_rows(db, database):
    CheckpointStore(db).save([checkpoint(SKETCH, ["a"])])
    other = Database(Settings(database=database, app_id="other"))
    assert CheckpointStore(other).of_partitions([Partition("tokens", 0)]) == {}
    Registry(other).drop("tokens")
    other.close()
    assert CheckpointStore(db).load(shard_id()).manifest.tokens == 1


def test_settings_bind_once_something_is_counted(db):
    registry, wide = Registry(db), Registration(SKETCH.replace(width=128).definition)
    registry.register("tokens", wide, 0)
    registry.register("tokens", Registration(SKETCH.definition), 0)
    CheckpointStore(db).save([checkpoint(SKETCH, ["a"])])
    with pytest.raises(IncompatibleError, match="width is 128"):
        registry.register("tokens", wide, 0)
    registry.drop("tokens")
    assert registry.register("tokens", wide, 0) == wide


def test_windows_set_later_know_when_their_panes_began(db):
    def register(now, **changes):
        sketch = SKETCH.replace(**changes)
        proposed = Registration(sketch.definition, panes=Panes.of(sketch))
        return Registry(db).register("tokens", proposed, now).panes_since

    assert register(1000, windows=[]) == 0
    assert register(2000) == 2000
    assert register(5000) == 2000
    assert register(6000, windows=["1h"]) == 6000 - 300
    assert register(7000, windows=["1h"], pane="5m") == 6000 - 300


def test_heartbeats_come_and_go(db):
    registry = Registry(db)
    for id, age in [("dead", 48), ("a", 1), ("b", 0), ("a", 0)]:
        seen = MOMENT - timedelta(hours=age)
        registry.beat(WorkerStatus(id=id, seen=seen, leader=False, partitions=1), {})
    registry.leave("b", MOMENT - timedelta(days=1))
    assert [(worker.id, worker.seen) for worker in registry.workers()] == [("a", MOMENT)]
    assert (registry.knows("a"), registry.knows("b")) == (True, False)


def test_of_two_leaders_only_the_first_stores_its_view(db):
    store = ViewStore(db)

    def publish(total, old):
        draft = Draft(total, SketchSummary(), b"%d" % total, Contents.empty(b"", None), None, [])
        return store.publish("tokens", draft, MOMENT, old)

    assert [publish(1, None), publish(2, None)] == [True, False]
    with db.reading() as connection:
        first = store.heads(connection)[ViewKey("tokens")]
    assert [publish(3, first), publish(4, first)] == [True, False]
    with db.reading() as connection:
        head = store.heads(connection)[ViewKey("tokens")]
        assert (head.total, head.as_of) == (3, MOMENT)
        assert store.data(connection, ViewKey("tokens")) == b"3"


def test_the_history_is_bounded_and_tokens_stay_text(db):
    store, token = ViewStore(db), "'); DROP TABLE streamproc_fits; --\0é"
    top = [Result(token, 2**50, None, None, None, None, 1, 2**50, 2**50, None)]
    for n in range(5):
        fit = Fit(MOMENT + timedelta(seconds=n), n, {"nggp": {"alpha": n + 0.5}}, 0.1)
        store.record_fit(ViewKey("tokens"), fit, top, keep=3)
    assert [fit.total for fit in store.history("tokens", 10)] == [2, 3, 4]
    assert execute(db, sa.select(sa.func.max(schema.fits.c.alpha))) == [(4.5,)]
    assert execute(db, sa.select(schema.top_tokens.c.token)) == [(token.replace("\0", "␀"),)]


def test_asking_for_the_status_creates_nothing(db, database, tmp_path):
    with pytest.raises(StreamprocError, match="no counts"):
        read_status(Settings(database=database))
    assert db.is_blank()
    assert not list(tmp_path.glob("*.db"))


def test_of_two_leaders_only_the_first_stores_an_alerts_state(db):
    store = AlertStore(db)
    tries = [(0, b"a"), (0, b"b"), (1, b"c"), (1, b"d")]
    assert [store.save("flood", *attempt) for attempt in tries] == [True, False, True, False]
    assert store.load() == {"flood": (2, b"c")}
    store.delete("flood")
    assert store.load() == {}


def test_amendments_of_a_registration_take_turns(db):
    registry = Registry(db)
    registry.register("tokens", Registration(SKETCH.definition), 0)

    def add(key):
        registry.amend("tokens", lambda old: replace(old, starts=old.starts | {key: 1}))

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(add, "abcdef"))
    assert registry.sketches()["tokens"].starts.keys() == set("abcdef")
    CheckpointStore(db).save([checkpoint(SKETCH, ["a"])])
    assert registry.clusters("tokens") == {"cluster"}


def test_no_query_has_more_parameters_than_a_database_takes(db):
    store, stored = CheckpointStore(db), checkpoint(SKETCH, ["a"], partition=3)
    store.save([stored])
    places = [Partition(f"t{n}", 0) for n in range(1100)] + [Partition("tokens", 3)]
    assert store.of_partitions(places) == {shard_id(3): stored.manifest}
    ahead = {shard_id(p): ["total", *(f"journal-{p + n}" for n in range(600))] for p in range(128)}
    with db.reading() as connection:
        assert store.parts_of(connection, ahead)[shard_id(3)].known.keys() == {"total"}


def test_a_full_disk_is_named(tmp_path):
    db = Database(Settings(database=f"sqlite:///{tmp_path}/a.db"))
    with pytest.raises(UnreachableError, match="Its disk is full"), db.writing() as connection:  # noqa: PT012
        connection.exec_driver_sql("PRAGMA max_page_count = 1")
        db.insert_new(connection, schema.alerts, name="a", version=1, state=bytes(10**6))
