"""An answer for a span that was not counted in full says so, and no other does."""

import pytest

from streamproc.admin.reports import read_status
from streamproc.alerts.conditions import rule_for
from streamproc.errors import QueryError
from streamproc.shards.shard import Shard
from streamproc.storage import schema
from tests.queries.service import Service, moment
from tests.shards.building import shard_id

HOUR, DAY = 3600, 86400
TIMES = {"width": 4096, "window_width": 1024, "windows": ["5m"], "history": "30d"}


def problem(service):
    settings = service.settings.replace(alerts={"a": {"window": "5m", "rate": "100/1m"}})
    return (
        rule_for("a", settings).judge(service.loader.views, [], *[moment(service.now)] * 2).problem
    )


def test_times_before_the_first_record_that_the_topic_still_had(tmp_path):
    service = Service(tmp_path, **TIMES)
    shard = service.shards[shard_id()] = Shard(shard_id(), service.sketch, 700)
    shard.begin_late(service.now, at_end=False)
    service.send_dated([(service.now - days * DAY, "a") for days in (3, 2, 1)])
    service.show()
    reply = service.ask(top=3, start="-9d", end="-6d")
    assert (reply.complete, "not counted in full" in reply.warning) == (False, True)
    assert "the baseline was not" in service.ask(top=3, start="-2d", against="9d").warning
    assert service.ask(top=3, start="-2d").warning is None
    status = read_status(service.settings).sketches["tokens"]
    assert status.oldest == status.gaps[0].end == moment(service.now - 3 * DAY)


def test_times_that_retention_took(tmp_path):
    service = Service(tmp_path, **TIMES)
    service.send("a", ago=5 * HOUR)
    service.shards[shard_id()].pass_gap(50, service.now)
    service.send("a", ago=100)
    service.show()
    assert "removed unread records" in problem(service)
    assert "removed unread records" in service.ask(tokens=["a"], start="-3h").warning
    assert "not counted in full" not in service.ask(tokens=["a"], start="-9h", end="-7h").warning


@pytest.mark.parametrize(
    ("time", "words"),
    [(HOUR, "in the future"), (-90 * DAY, "too old"), ("noon", "unreadable time")],
)
def test_records_without_a_usable_time_show_while_they_matter(tmp_path, time, words):
    service = Service(tmp_path, format="json", field="t", time_field="at", **TIMES)

    def send(good, bad):
        wrong = time if isinstance(time, str) else service.now + time
        service.send(*[{"t": "a", "at": service.now - 1}] * good, *[{"t": "b", "at": wrong}] * bad)
        service.show()
        return service.ask(top=5, window="5m")

    assert send(20_000, 20).warning is None
    service.now += HOUR
    reply = send(10, 500)
    assert reply.complete is False
    for text in (reply.warning, problem(service)):
        assert "500 of 510 records" in text
        assert words in text
    service.now += HOUR
    assert (send(10, 0).warning, problem(service)) == (None, None)


def test_a_restored_database_does_not_claim_panes_that_a_newer_checkpoint_dropped(tmp_path):
    service = Service(tmp_path, **TIMES)
    service.send("a", ago=10 * DAY)
    service.show()
    with service.db.reading() as connection:
        backup = connection.execute(schema.sketches.select()).one().registration
    service.configure(**TIMES | {"history": "2d"})
    service.send("a")
    service.show()
    service.execute(schema.sketches.update().values(registration=backup))
    service.configure(**TIMES)
    service.show()
    assert "before the history" in service.ask(tokens=["a"], start="-11d", end="-9d").warning


def test_a_reply_gives_the_span_of_its_baseline(tmp_path):
    service = Service(tmp_path, now=1_800_000_000.0, **TIMES)
    service.send_dated([(service.now - hours * HOUR + 1, "a") for hours in range(1, 60)])
    service.show()

    def baseline(**fields):
        reply = service.ask(tokens=["a"], start="-6h", end="-5h", **fields)
        edges = reply.against_span.start, reply.against_span.end
        return *((service.now - edge.timestamp()) / HOUR for edge in edges), reply.against_total

    assert baseline(against="24h") == (24, 0, 23)
    assert baseline(against="2h") == (7, 6, 1)
    assert baseline(against_start="-30h", against_end="-29h") == (30, 29, 1)
    assert baseline(against_start="-10h") == (10, 6, 4)
    assert baseline(against_start="-3h") == (3, 0, 3)
    with pytest.raises(QueryError, match="against_start must lie before against_end"):
        baseline(against_start="-1h", against_end="-2h")
    with pytest.raises(QueryError, match="either against, or"):
        baseline(against="2h", against_end="-2h")
