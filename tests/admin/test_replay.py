"""`streamproc replay` and `reset` on Apache Kafka, with a worker in this process."""

import json
import time
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from streamproc import Client, Settings
from streamproc.admin import replay
from streamproc.admin.replay import Replayed, replay_sketch
from streamproc.admin.reports import read_status
from streamproc.admin.reset import reset_sketch
from streamproc.cli import status, stored
from streamproc.client import Timed
from streamproc.errors import StreamprocError, UnreachableError
from streamproc.kafka.embedded import EmbeddedBroker
from streamproc.shards.chunks import ChunkKey
from streamproc.worker.consuming import dead_letters
from tests.client.service import quick, running
from tests.faults.topics import Topics
from tests.support.wait import wait_for

pytestmark = pytest.mark.slow

WINDOWS = {"windows": ["1h", "6h"], "pane": "10m", "width": 1024, "window_width": 1024}


@pytest.fixture
def app(kafka, unique, tmp_path):
    """Settings in which the sketch `s` refuses the words in `broken`, and `all` refuses none."""
    broken = {b"tea", b"pot"}

    def extract(record):
        if record.value in broken:
            raise ValueError("not now\x1b[2J")
        return [record.value]

    sketch = WINDOWS | {"topics": [unique]}
    sketches = {"s": sketch | {"extractor": extract}, "all": sketch}
    settings = quick(Settings(broker=kafka.address, app_id=unique, sketches=sketches), tmp_path)
    return SimpleNamespace(settings=settings, broken=broken, topics=Topics(kafka.address))


def send(settings, records):
    with Client(settings, timeout=60) as client:
        client.send(records, sketch="s", wait=True)


def counts(settings, sketch="s", **options):
    with Client(settings, timeout=60) as client:
        reply = client.query(["tea", "pot", "cup"], sketch=sketch, estimator="cms", **options)
    return [result.estimate for result in reply.results]


def await_all_read(app, records):
    """Until `s` has read that many, and has nothing left to read."""

    def has_read():
        found = read_status(app.settings).sketches["s"]
        assert (found.tally.records, found.lag) == (records, 0)
        return True

    wait_for(has_read)


def command(which, settings, *arguments):
    flags = ["--database", settings.database, "--app-id", settings.app_id]
    environment = {"STREAMPROC_BROKER": settings.broker}
    return CliRunner().invoke(which, [*flags, *arguments], env=environment).output


def test_each_letter_counts_once_at_its_own_time_in_its_own_sketch(app, unique, caplog):
    settings = app.settings
    with running(settings):
        send(settings, [Timed("tea", time.time() - 3 * 3600), "tea", "pot", "cup"])
        (line,) = [line for line in caplog.messages if "cannot read" in line]
        assert "not now" in line
        assert "\x1b" not in line
        assert "`streamproc replay s`" in line
        assert "Would send 3 dead letters" in command(stored.replay, settings, "s", "--dry-run")

        app.broken.remove(b"tea")
        assert json.loads(command(stored.replay, settings, "s", "--json"))["sent"] == 3
        await_all_read(app, 4 + 3)
        wait_for(lambda: counts(settings) == [2, 0, 1])
        wait_for(lambda: counts(settings, window="6h") == [2, 0, 1])
        assert counts(settings, window="1h") == [1, 0, 1]

        app.broken.clear()
        assert replay_sketch(settings, "s") == Replayed(sent=1, before=3, early=0, truncated=0)
        assert replay_sketch(settings, "s") == Replayed(sent=0, before=4, early=0, truncated=0)
        assert replay_sketch(settings, "all").sent == 0
        await_all_read(app, 4 + 3 + 1)
        wait_for(lambda: counts(settings) == [2, 1, 1])
        assert counts(settings, "all") == [2, 1, 1]
    assert len(app.topics.read(unique)) == 4
    shown = command(status.status, settings)
    assert "4 unreadable, in the dead letters; 4 replayed" in shown
    assert "not now" in shown


def test_a_replay_that_crashes_or_meets_another_doubles_nothing(app, monkeypatch):
    settings, deliver = app.settings, replay._Replay._deliver
    monkeypatch.setattr(replay, "_AT_ONCE", 2)

    def then(action):
        def deliver_once(*arguments):
            monkeypatch.setattr(replay._Replay, "_deliver", deliver)
            deliver(*arguments)
            action()

        monkeypatch.setattr(replay._Replay, "_deliver", deliver_once)

    def crash():
        raise UnreachableError("the network is gone")

    with running(settings):
        send(settings, ["tea"] * 7)
        app.broken.clear()
        then(crash)
        with pytest.raises(UnreachableError):
            replay_sketch(settings, "s")
        then(lambda: replay_sketch(settings, "s"))
        with pytest.raises(StreamprocError, match="another replay"):
            replay_sketch(settings, "s")
        assert len(app.topics.read(settings.replay_topic("s"))) == 7 + 3
        assert replay_sketch(settings, "s").sent == 0
        await_all_read(app, 7 + 7)
        wait_for(lambda: counts(settings) == [7, 0, 0])

        app.topics.delete_records(settings.replay_topic("s"))
        with pytest.raises(StreamprocError, match=r"has lost records.*--since"):
            replay_sketch(settings, "s")
        assert "Sent 0 dead letters" in command(stored.replay, settings, "s", "--since", "now")


def test_after_a_reset_only_what_the_topic_has_lost_is_replayed(app, unique):
    def reading(field):
        sketch = {"topics": [unique], "format": "json", "field": field}
        return app.settings.replace(sketches={"s": sketch})

    with running(wrong := reading("query")):
        send(wrong, [{"q": "tea"}] * 2)
        app.topics.delete_records(unique)
        send(wrong, [{"q": "pot"}] * 3)
        assert replay_sketch(wrong, "s").sent == 5  # in vain
        await_all_read(app, 5 + 5)
    reset_sketch(wrong, "s")
    with running(right := reading("q")):
        await_all_read(app, 3)
        assert replay_sketch(right, "s").sent == 2
        await_all_read(app, 3 + 2)
        wait_for(lambda: counts(right) == [2, 3, 0])


def test_a_flood_leaves_pointers_that_replay_follows(app, unique, monkeypatch, caplog):
    monkeypatch.setattr(dead_letters, "COPIED_BYTES", 5000)
    monkeypatch.setattr(dead_letters, "COPIED_BYTES_A_SECOND", 0)
    settings = app.settings
    with running(settings):
        send(settings, ["pot"] * 100)
        app.topics.delete_records(unique)
        send(settings, ["tea", "tea", "cup"] * 1000)
        assert len(app.topics.read(settings.dead_letter_topic)) < 200
        assert any("too many to copy" in line for line in caplog.messages)
        app.broken.clear()
        assert replay_sketch(settings, "s") == Replayed(2005, 0, 0, 95)
        assert replay_sketch(settings, "s") == Replayed(0, 2005, 0, 95)
        await_all_read(app, 3100 + 2005)
        wait_for(lambda: counts(settings) == [2000, 5, 1000])


def test_on_the_embedded_broker(app):
    with EmbeddedBroker() as broker:
        settings = app.settings.replace(broker=broker.address)
        with running(settings):
            send(settings, ["tea", "cup"])
            app.broken.clear()
            assert [replay_sketch(settings, "s").sent for _ in range(2)] == [1, 0]
            wait_for(lambda: counts(settings) == [1, 0, 1])


@pytest.mark.parametrize("shares_a_changelog", [False, True])
def test_reset_leaves_an_app_whose_name_begins_alike(app, unique, shares_a_changelog):
    shop = {"s": {"topics": [f"eu.{unique}" if shares_a_changelog else f"{unique}-us"]}}
    shop = app.settings.replace(sketches=shop)
    shop_eu = app.settings.replace(app_id=f"{unique}.eu", sketches={"s": {"topics": [unique]}})

    def kept(settings):
        (topic,) = settings.token_topics
        found = app.topics.describe(topic).topic_id
        halves = found.get_most_significant_bits(), found.get_least_significant_bits()
        id = "".join(f"{half % 2**64:016x}" for half in halves)
        last = {r.key(): r.value() for r in app.topics.read(settings.changelog_topic(topic))}
        return {k for k, value in last.items() if value and id in ChunkKey.parse(k).incarnation}

    for settings in (shop, shop_eu):
        with running(settings):
            send(settings, ["tea"])
    before = kept(shop_eu)
    assert before
    assert kept(shop)
    reset_sketch(shop, "s")
    assert (kept(shop), kept(shop_eu)) == (set(), before)
    reset_sketch(shop_eu, "s")
    assert not kept(shop_eu)
