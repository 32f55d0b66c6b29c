"""Alerts' messages to a real HTTP server, with a moved clock."""

import asyncio
from datetime import datetime

import msgspec
import pytest

from streamproc.alerts import alerter, webhooks
from streamproc.errors import SettingsError, UnreachableError
from streamproc.settings import AlertSettings
from streamproc.worker.webhooks import WebhookSender
from tests.alerts.test_alerter import ENDED, FIRED, RATE, Watched


class Hooked(Watched):
    def __init__(self, directory, receiver, form="json", path="/hook/s3cret"):
        super().__init__(directory, RATE | {"webhook": receiver.url + path, "webhook_format": form})
        self.leads = True
        self.change_worker()

    def change_worker(self):
        self.alerter = self.worker()
        self.sender = WebhookSender(
            self.settings, "busy", self.alerter, lambda: self.leads, lambda: self.now
        )

    def post(self, later=0):
        """The worker's problem afterwards."""
        self.now += later
        asyncio.run(self.sender.timer.run_once())
        return self.sender.timer.problem.text


def test_messages_wait_in_order_for_a_dead_receiver_and_the_next_leader(tmp_path, receiver, caplog):
    hooked, receiver.status = Hooked(tmp_path, receiver), 503
    hooked.run(15, a=8000)
    for _ in range(16):
        problem = hooked.post(later=1)
    assert len(receiver.paths) == 5  # after 0, 1, 3, 7 and 15 seconds
    hooked.run(150)
    assert hooked.said() == [FIRED, ENDED]
    (status,) = hooked.alerter.statuses()
    assert "HTTP 503" in problem
    assert "HTTP 503" in status.problem
    assert "s3cret" not in f"{problem} {status} {hooked.settings} {caplog.text}"

    receiver.status, deposed = 200, hooked.sender
    hooked.change_worker()
    hooked.run(15)
    assert hooked.post() is None
    asyncio.run(deposed.timer.run_once())
    assert receiver.bodies == msgspec.to_builtins(hooked.topic)
    assert hooked.alerter.statuses()[0].problem is None


def test_only_the_leader_posts_and_it_needs_no_broker(tmp_path, receiver):
    hooked = Hooked(tmp_path, receiver)
    hooked.fault, hooked.leads = "broker", False
    with pytest.raises(UnreachableError):
        hooked.run(15, a=8000)
    assert (hooked.post(), receiver.paths) == (None, [])
    hooked.leads = True
    assert (hooked.post(), len(receiver.bodies)) == (None, 1)


def test_a_redirect_a_hang_and_a_wish_to_wait(tmp_path, receiver, monkeypatch):
    hooked = Hooked(tmp_path, receiver)
    hooked.run(15, a=8000)
    receiver.status, receiver.headers = 307, {"Location": f"{receiver.url}/elsewhere"}
    assert "redirects are not followed" in hooked.post()
    receiver.status, receiver.headers = 429, {"Retry-After": "100"}
    assert "429" in hooked.post(later=60)
    receiver.status = None
    assert "429" in hooked.post(later=60)
    assert receiver.paths == ["/hook/s3cret"] * 2
    monkeypatch.setattr(webhooks, "TIMEOUT_SECONDS", 0.05)
    assert "does not answer within" in hooked.post(later=60)


def test_a_full_queue_loses_whole_episodes_and_says_so(tmp_path, receiver, monkeypatch):
    monkeypatch.setattr(alerter, "MAX_UNPOSTED", 4)
    hooked = Hooked(tmp_path, receiver)
    for token in "abc":
        hooked.run(15, **{token: 8000})
        hooked.run(135)
    assert "2 older messages had no room" in hooked.alerter.statuses()[0].problem
    hooked.post()
    assert [body["token"] for body in receiver.bodies] == ["a", "a", "c", "c"]


def test_alertmanager_hears_again_of_what_still_fires(tmp_path, receiver):
    hooked = Hooked(tmp_path, receiver, "alertmanager", path="")
    for _ in range(4):
        hooked.run(15, a=8000)
        hooked.post()
    hooked.run(150)
    hooked.post()
    *firing, (resolved,) = receiver.bodies
    assert (set(receiver.paths), len(firing)) == ({"/api/v2/alerts"}, 3)
    labels = {"alertname": "busy", "app_id": "streamproc", "sketch": "tokens", "token": "a"}
    assert [alert["labels"] for (alert,) in receiver.bodies] == [labels] * 4
    assert datetime.fromisoformat(resolved["endsAt"]) == hooked.topic[1].time


def test_a_token_is_no_markup_in_slack(tmp_path, receiver):
    hooked = Hooked(tmp_path, receiver, "slack")
    hooked.run(15, **{"<!channel>&@here": 8000})
    hooked.post()
    (body,) = receiver.bodies
    assert "'&lt;!channel&gt;&amp;@\N{WORD JOINER}here' is over 1000/1m" in body["text"]
    assert not body["mrkdwn"]


@pytest.mark.parametrize(
    "url", ["ftp://h/s3cret", "h/s3cret", "http://h:s3cret", "http://h/s3cret x"]
)
def test_a_wrong_url_is_refused_and_not_shown(url):
    with pytest.raises(SettingsError, match=r"http:// or https://, not '\*\*\*'"):
        AlertSettings(**RATE, webhook=url)
