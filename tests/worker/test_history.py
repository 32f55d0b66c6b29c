"""What a real worker answers after its sketches change, and for times that it has not counted."""

import json
import time
import urllib.request
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from confluent_kafka import Producer, TopicPartition

from estimators import Sketch
from streamproc import Settings
from streamproc.cli import main
from streamproc.errors import IncompatibleError
from tests.client.service import running
from tests.faults.process import LOOPBACK
from tests.faults.topics import Topics, results
from tests.support.wait import wait_for

pytestmark = pytest.mark.slow

HOUR, DAY = 3600, 86400
TIMES = {"format": "json", "time_field": "at", "windows": ["5m"], "history": "30d"}


@pytest.fixture
def app(kafka, postgres, unique):
    topics, topic = Topics(kafka.address), f"{unique}-in"
    topics.create(topic)
    service = {"broker": kafka.address, "database": postgres, "app_id": unique}

    def settings(alerts=None, **sketches):
        sketches = {name: TIMES | {"topics": [topic]} | own for name, own in sketches.items()}
        quick = {"snapshot_interval": 0.1, "session_timeout": 6, "web_port": 0}
        return Settings(**service, **quick, sketches=sketches, alerts=alerts or {})

    def send(*events, ago=1):
        producer = Producer({"bootstrap.servers": kafka.address})
        for event in events:
            producer.produce(topic, json.dumps({"at": time.time() - ago} | event))
        assert producer.flush(60) == 0

    def command(*words):
        return CliRunner().invoke(main, [*words, "--database", postgres, "--app-id", unique])

    return SimpleNamespace(**locals())


def ask(worker, path):
    with LOOPBACK.open(urllib.request.Request(f"{worker.web_url.rstrip('/')}/api/{path}")) as reply:
        return json.load(reply)


def counts(worker, path):
    return {result["token"]: result["estimate"] for result in ask(worker, path)["results"]}


def await_records(worker, records):
    sketches = worker.settings.sketches
    wait_for(lambda: {worker.status().sketches[n].tally.records for n in sketches} == {records})


def test_every_kind_of_answer_has_every_revision(app, tmp_path):
    first = {
        "tokens": {"field": "text", "group_by": "who", "width": 512},
        "clients": {"field": "ip", "tokenizer": "address", "memory": "16KiB"},
        "times": {"field": "ms", "tokenizer": "number", "memory": "16KiB", "group_by": "who"},
    }
    changed = {"revision": 2, "memory": "32KiB"}
    second = {name: sketch | changed for name, sketch in first.items()}
    second["tokens"] = {"field": "text", "group_by": "who", "tokenizer": "words"} | changed

    def events(text, who, net, times):
        return [{"text": text, "who": who, "ip": f"10.0.{net}.{n}", "ms": n} for n in times]

    with running(app.settings(**first)) as worker:
        app.send(*events("calm sea", "ann", 1, range(100)), ago=10 * DAY)
        app.send(*events("Whale", "bob", 2, range(100, 160)))
        await_records(worker, 160)
    app.topics.delete_records(app.topic)

    with (
        pytest.raises(IncompatibleError, match="add `revision = 2`"),
        running(app.settings(tokens=second["tokens"] | {"revision": 1})),
    ):
        pass
    alert = {"sketch": "tokens", "window": "5m", "rate": "100/5m", "tokens": ["Whale"]}
    with running(app.settings({"busy": alert}, **second)) as worker:
        assert counts(worker, "query?token=Whale") == {"Whale": 60}
        app.send(*events("WHALE!", "bob", 2, range(140, 200)))
        await_records(worker, 220)

        for span in ("", "&window=5m", "&start=-11d", "&group=bob"):
            assert counts(worker, f"query?token=Whale{span}") == {"Whale": 120}
        assert counts(worker, "top?start=-11d&end=-9d") == {"calm": 100, "sea": 100}
        assert counts(worker, "groups?start=-11d") == {"ann": 200, "bob": 120}
        (series,) = ask(worker, "query?token=sea&start=-12d&step=1d")["results"]
        assert sum(point["estimate"] for point in series["series"]) == 100
        risen = ask(worker, "top?window=5m&against_start=-11d&against_end=-9d")
        assert (risen["against_total"], len(risen["results"])) == (200, 2)
        assert "several spellings" in risen["warning"]
        (fired,) = wait_for(lambda: worker.status().alerts[0].firing)
        assert (fired.token, fired.posterior.estimate) == ("Whale", 120)

        ranges = "query?sketch=clients&token=10.0.0.0/16&token=10.0.2.150..10.0.2.169"
        assert list(counts(worker, ranges).values()) == [220, 30]
        subnets = counts(worker, "top?sketch=clients&prefix=24")
        assert subnets == {"10.0.2.0/24": 120, "10.0.1.0/24": 100}
        assert counts(worker, "query?sketch=times&token=150..&group=bob") == {"150..": 60}
        (median,) = ask(worker, "query?sketch=times&quantiles=0.5")["quantiles"]
        assert median["lower"] <= 109 <= median["upper"] <= 115
        assert ask(worker, "distinct?sketch=clients")["distinct"]["estimate"] == 200
        fresh = ask(worker, "distinct?sketch=times&window=5m&against=all")
        assert (fresh["distinct"]["estimate"], fresh["new"]["estimate"]) == (100, 100)
        assert counts(worker, "distinct?sketch=times&groups=5") == {"ann": 100, "bob": 100}

    assert "tokenizer: 'whitespace' -> 'words'" in app.command("status").output
    file = tmp_path / "old.sketch"
    assert "1 has 60 tokens, 2 has 260 tokens" in app.command("export", str(file)).output
    assert app.command("export", str(file), "--part", "2").exit_code == 0
    assert Sketch.from_bytes(file.read_bytes()).total == 260


def test_no_answer_is_sure_of_a_time_that_was_not_counted(app):
    for days in range(10, 0, -1):
        app.send({"text": "a"}, ago=days * DAY)
    results(app.topics.admin.delete_records([TopicPartition(app.topic, 0, 7)]))
    sketch, alert = {"field": "text", "width": 512}, {"window": "5m", "rate": "100/1m"}
    with running(app.settings({"busy": alert}, tokens=sketch, late=sketch | {"start": "latest"})):
        pass
    with running(app.settings({"busy": alert}, tokens=sketch, late=sketch)) as worker:
        app.send(*[{"text": "a"}] * 10)
        app.send(*[{"text": "b"}] * 500, ago=-HOUR)
        wait_for(lambda: worker.status().sketches["tokens"].tally.records == 513)

        gone = ask(worker, "query?token=a&start=-9d&end=-6d")
        assert "the sketch began after its topic did" in gone["warning"]
        assert "began after" not in str(ask(worker, "query?token=a&start=-50h&end=-1h"))
        status = worker.status()
        assert time.time() - status.sketches["tokens"].oldest.timestamp() < 3 * DAY + HOUR
        assert any("start = 'earliest' changes nothing" in text for text in status.problems)

        recent, words = ask(worker, "top?window=5m"), "500 of 510 records were dated in the future"
        assert (recent["complete"], words in recent["warning"]) == (False, True)
        wait_for(lambda: words in (worker.status().alerts[0].problem or ""))
    assert "are missing: the sketch began later" in app.command("status").output
