"""Alerts on real shards, SQL and views, with a moved clock and a list for a topic."""

import msgspec
import numpy as np
import pytest
from confluent_kafka import KafkaError

from streamproc.alerts import Alerter, stored_statuses
from streamproc.alerts.episodes import MAX_NAMED
from streamproc.errors import IncompatibleError, SettingsError, UnreachableError
from streamproc.messages import Alert
from streamproc.storage import schema
from streamproc.storage.alerts import AlertStore
from tests.queries.service import Service
from tests.shards.building import NOW

RATE = {"window": "1m", "rate": "1000/1m"}
RISE = {"window": "1m", "rise": 5, "against": "1h"}


class KilledError(Exception):
    pass


class Watched(Service):
    def __init__(self, directory, alert, **sketch):
        windows = list(dict.fromkeys(["1m", alert.get("against", "1m")]))
        super().__init__(directory, NOW, **{"windows": windows} | sketch)
        self.topic, self.fault = [], None
        self.alerter = self.worker({"busy": alert})

    def worker(self, alerts=None):
        self.settings = self.settings if alerts is None else self.settings.replace(alerts=alerts)
        store = AlertStore(self.db)
        return Alerter(self.settings, self.loader.views, store, self, lambda: self.now)

    def deliver(self, records):
        if self.fault == "broker":
            return [KafkaError(KafkaError._MSG_TIMED_OUT)] * len(records)
        assert {record.topic for record in records} == {"streamproc.alerts"}
        self.topic += [msgspec.json.decode(record.value, type=Alert) for record in records]
        if self.fault == "killed":
            raise KilledError
        return [None] * len(records)

    def run(self, seconds, unread=0, **per_minute):
        while seconds:
            step = min(seconds, 45)
            self.now, seconds = self.now + step, seconds - step
            for ago in range(1, step, 15):
                self.send("".join(f"{t} " * round(n / 4) for t, n in per_minute.items()), ago=ago)
            self.show(unread)
            self.alerter.check(leads=True)

    def said(self):
        return [(alert.token, alert.state) for alert in self.topic]


FIRED, ENDED = ("a", "firing"), ("a", "resolved")


def test_it_fires_once_and_resolves_once(tmp_path):
    watched = Watched(tmp_path, RATE)
    watched.run(150, a=700, b=700)
    assert watched.said() == []
    watched.run(15, a=5000, b=700)
    assert watched.said() == [FIRED]
    watched.run(60, a=2000, b=700)
    (status,) = watched.worker().statuses()
    assert status.firing == []  # until that worker has read the state
    assert stored_statuses(AlertStore(watched.db)) == watched.alerter.statuses()
    (current,) = watched.alerter.statuses()[0].firing
    assert (current.id, current.since) == (watched.topic[0].id, watched.topic[0].since)
    assert current.span.end > watched.topic[0].span.end
    watched.run(150, a=700, b=700)
    fired, ended = watched.topic
    assert (watched.said(), fired.id, fired.time) == ([FIRED, ENDED], ended.id, ended.since)
    assert fired.probability == fired.posterior.p_above > 0.999
    assert fired.posterior.rate_lower > 1000 / 60 > ended.posterior.rate_upper
    watched.run(15, a=9000)
    assert watched.topic[2].id != fired.id


def test_a_burst_fires_at_once_at_any_second_of_a_minute(tmp_path):
    watched = Watched(tmp_path, RATE)
    watched.run(120, b=100)
    for token, second, later, count in (("a", 40, 1, 1500), ("c", 59, 3, 1010), ("d", 40, 1, 990)):
        watched.now += (second - watched.now) % 60 + 60
        watched.send(f"{token} " * count)
        watched.now += later
        watched.show()
        watched.alerter.check(leads=True)
    fired = [alert for alert in watched.topic if alert.state == "firing"]
    assert [(a.token, a.posterior.estimate) for a in fired] == [("a", 1500), ("c", 1010)]
    assert (fired[0].value, fired[0].message) == (25, "'a' is over 1000/1m, at 25 a second")


def test_the_status_has_the_current_figure_and_a_history_that_outlasts_the_leader(tmp_path):
    watched = Watched(tmp_path, RATE)
    watched.now += -watched.now % 60
    watched.run(135, a=3000)
    watched.run(135, a=6000)
    watched.alerter = watched.worker()
    watched.run(135, a=1200)
    (status,) = watched.alerter.statuses()
    assert status.firing[0].value == pytest.approx(20, rel=0.01)
    assert "at 20 a second" in status.firing[0].message
    assert [(e.token, e.until, e.peak_value) for e in status.history] == [("a", None, 100)]
    watched.run(135)
    watched.run(45, b=3000)
    follower = watched.worker()
    follower.check(leads=False)
    newer, older = follower.statuses()[0].history
    assert (newer.token, newer.until, older.token) == ("b", None, "a")
    assert (older.since, older.until) == (watched.topic[0].time, watched.topic[1].time)
    assert older.peak == "'a' is over 1000/1m, at 100 a second"


@pytest.mark.parametrize(("tokens", "named"), [(None, ""), (["a", "b"], "a")])
def test_below_fires_when_traffic_stops_and_not_while_records_are_unread(tmp_path, tokens, named):
    watched = Watched(tmp_path, {"window": "1m", "below": "10/1m", "tokens": tokens})
    others = {"b": 40} if tokens else {}
    watched.run(15)
    assert "whole window" in watched.alerter.statuses()[0].problem
    watched.run(135, a=40, **others)
    watched.run(180, unread=10**6, **others)
    assert (watched.said(), "behind" in watched.alerter.statuses()[0].problem) == ([], True)
    watched.run(15, **others)
    assert watched.said() == [(named, "firing")]
    assert watched.topic[0].message.endswith("is under 10/1m, at 0 a second")
    watched.run(90, a=40, **others)
    assert watched.said() == [(named, "firing"), (named, "resolved")]


def test_below_fires_on_a_busy_topic_whose_records_are_all_left_out(tmp_path):
    alert = {"window": "1m", "below": "1/1m"}
    watched = Watched(tmp_path, alert, format="json", field="t", where="ok")
    for _ in range(8):
        watched.send(*[{"t": "a", "ok": False}] * 9)
        watched.run(10, unread=5)
    assert watched.said() == [("", "firing")]


def test_nothing_is_judged_while_kafka_is_away(tmp_path):
    watched = Watched(tmp_path, {"window": "1m", "below": "10/1m"})
    watched.run(90, a=40)
    watched.now += 200
    watched.show()
    watched.alerter.check(leads=True, outage="no broker answers")
    assert watched.said() == []
    assert watched.alerter.statuses()[0].problem == "it waits for Kafka: no broker answers"


@pytest.mark.slow
def test_it_does_not_flap_at_the_limit_and_ends_once_it_stays_under(tmp_path):
    watched = Watched(tmp_path, RATE)
    for rate in (1100, 900, 1100, 880, 1040):
        watched.run(120, a=rate)
    watched.run(240, a=900)
    assert watched.said() == [FIRED]
    watched.run(180, a=900)
    assert watched.said() == [FIRED, ENDED]


def test_a_backlog_raises_nothing_about_the_past(tmp_path):
    for alert in (RATE, RISE):
        (folder := tmp_path / str(len(alert))).mkdir()
        watched = Watched(folder, alert)
        for ago in (3000, 2000, 600, 130):
            watched.send("b " * 5000, "a " * (20_000 if ago < 1000 else 10), ago=ago)
            watched.run(15)
        assert (watched.said(), watched.view().sketch.total) == ([], 60_020)


def test_unread_records_neither_resolve_a_rate_nor_fire_a_rise(tmp_path):
    watched = Watched(tmp_path, RISE)
    watched.alerter = watched.worker({"busy": RATE, "risen": RISE})
    watched.run(15, a=8000)
    watched.run(180, unread=1000)
    watched.run(15, unread=1000, b=400)
    assert watched.said() == [FIRED]
    assert all("behind" in status.problem for status in watched.alerter.statuses())
    watched.run(15)
    assert watched.said() == [FIRED, ENDED, ("b", "firing")]


def test_an_old_view_is_not_judged(tmp_path):
    watched = Watched(tmp_path, RATE)
    watched.send("a " * 5000)
    watched.show()
    watched.now += 600
    watched.alerter.check(leads=True)
    assert watched.said() == []
    assert "600 s ago" in watched.alerter.statuses()[0].problem


@pytest.mark.slow
def test_a_rise_fires_for_the_risen_token_alone(tmp_path):
    watched, rng = Watched(tmp_path, RISE), np.random.default_rng(0)

    def run(steps, a):
        for _ in range(steps):
            noise = {f"t{rank}": 4 * rng.poisson(500 / rank) for rank in range(1, 400)}
            watched.run(15, a=a, **noise)

    run(16, a=80)
    assert watched.said() == []
    run(4, a=2400)
    assert watched.said() == [FIRED]
    assert watched.topic[0].posterior.ratio_lower > 5
    run(9, a=80)
    assert watched.said() == [FIRED, ENDED]


def test_a_flood_is_capped_and_summarised(tmp_path):
    watched = Watched(tmp_path, {"window": "1m", "rate": "10/1m"})
    watched.run(45, **{f"t{n}": 100 + 4 * n for n in range(200)})
    *named, summary = watched.topic
    assert [alert.token for alert in named] == [f"t{199 - n}" for n in range(MAX_NAMED)]
    assert (summary.token, summary.others) == (None, 200 - MAX_NAMED)
    watched.run(135)
    assert watched.said()[MAX_NAMED + 1 :] == [(a.token, "resolved") for a in (*named, summary)]


def test_it_watches_only_its_tokens_and_its_group(tmp_path):
    alert = {"window": "1m", "rate": "5/1m", "tokens": ["A"], "group": "x"}
    watched = Watched(tmp_path, alert, format="json", field="t", group_by="g", tokenizer="words")
    watched.send({"g": "y", "t": "a " * 99}, {"g": "x", "t": "b " * 99})
    watched.run(15)
    assert watched.said() == []
    watched.send({"g": "x", "t": "a " * 99})
    watched.run(15)
    assert (watched.said(), watched.topic[0].group) == ([FIRED], "x")
    with pytest.raises(SettingsError, match=r"in \[alerts.busy\].*'two words'"):
        watched.worker({"busy": alert | {"tokens": ["two words"]}})


def test_the_next_leader_carries_on_and_a_repeat_is_the_same_message(tmp_path):
    watched = Watched(tmp_path, RATE)
    watched.fault = "killed"
    with pytest.raises(KilledError):
        watched.run(15, a=8000)
    watched.fault, watched.alerter = None, watched.worker()
    watched.run(30, a=8000)
    watched.alerter = watched.worker()
    watched.run(150)
    assert watched.said() == [FIRED, FIRED, ENDED]
    assert watched.topic[0] == watched.topic[1]
    assert watched.topic[0].id == watched.topic[2].id


def test_of_two_who_think_that_they_lead_one_fires(tmp_path, monkeypatch):
    watched = Watched(tmp_path, RATE)
    watched.run(15)
    rival, save = watched.worker(), AlertStore.save

    def overtaken(store, *arguments):
        monkeypatch.undo()
        rival.check(leads=True)
        return save(store, *arguments)

    monkeypatch.setattr(AlertStore, "save", overtaken)
    watched.run(30, a=8000)
    assert watched.said() == [FIRED]


def test_a_follower_shows_what_fires_and_sends_nothing(tmp_path):
    watched = Watched(tmp_path, RATE)
    watched.send("a " * 5000)
    watched.show()
    follower = watched.worker()
    follower.check(leads=False)
    assert watched.said() == []
    watched.run(15)
    follower.check(leads=False)
    assert [alert.token for alert in follower.statuses()[0].firing] == ["a"]


def test_messages_wait_in_order_while_the_broker_is_away(tmp_path):
    watched = Watched(tmp_path, RATE)
    watched.fault = "broker"
    for traffic in [{"a": 8000}] + [{}] * 3:
        with pytest.raises(UnreachableError, match=r"streamproc\.alerts"):
            watched.run(45, **traffic)
    watched.fault = None
    watched.run(30)
    assert watched.said() == [FIRED, ENDED]


def test_a_wiped_database_gets_the_state_back(tmp_path):
    watched = Watched(tmp_path, RATE)
    watched.run(15, a=8000)
    watched.execute(schema.alerts.delete())
    watched.run(15, a=8000)
    watched.alerter = watched.worker()
    watched.run(15, a=8000)
    assert watched.said() == [FIRED]


def test_an_alert_that_is_removed_resolves(tmp_path):
    watched = Watched(tmp_path, RATE)
    watched.run(15, a=8000)
    watched.alerter = watched.worker({})
    watched.run(15, a=8000)
    assert (watched.said(), AlertStore(watched.db).load()) == ([FIRED, ENDED], {})


FORMAT_1 = b"""{"format": 1, "sketch": "tokens", "window": "1m", "condition": "over 1000/1m",
"episodes": [{"fired": {"id": "7f", "alert": "busy", "token": "a", "state": "firing",
"time": "2027-01-15T07:00:00Z", "since": "2027-01-15T07:00:00Z", "sketch": "tokens",
"window": "1m", "message": "'a' is over 1000/1m"}}]}"""


def test_a_stored_state_is_carried_on_and_a_newer_one_is_refused(tmp_path):
    watched = Watched(tmp_path, RATE)
    store = AlertStore(watched.db)
    store.save("busy", 0, FORMAT_1)
    watched.run(15)
    assert (watched.said(), watched.topic[0].id) == ([ENDED], "7f")
    assert store.save("busy", store.load()["busy"][0], b'{"format": 2}')
    with pytest.raises(IncompatibleError, match="upgrade streamproc"):
        watched.run(15)
