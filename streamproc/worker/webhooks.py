"""Delivers one alert's messages to its webhook, at least once and in order."""

import contextlib
import math
from collections.abc import Callable

from streamproc.alerts import Alerter
from streamproc.alerts.webhooks import WEBHOOKS, WebhookError
from streamproc.errors import UnreachableError
from streamproc.messages import Alert
from streamproc.settings import Settings
from streamproc.worker.timer import Clock, Timer, in_thread

_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_ASKED_PAUSE = 1.0, 30.0, 600.0


class WebhookSender:
    """Has a timer of its own, so that a receiver which is slow or dead holds up nothing else.

    The messages wait in the alert's stored state. Each is taken off only once the receiver has
    it, and the next is read afresh, so a new leader repeats at most the one that was under way.
    """

    def __init__(
        self, settings: Settings, name: str, alerter: Alerter, leads: Callable[[], bool],
        clock: Clock,
    ) -> None:  # fmt: skip
        alert = settings.alerts[name]
        self._webhook = WEBHOOKS[alert.webhook_format](alert.webhook or "", settings.app_id)
        self._name, self._alerter, self._leads, self._clock = name, alerter, leads, clock
        self._failure: str | None = None
        self._posted: Alert | None = None
        self._pause, self._retry_at, self._repeated_at = _FIRST_PAUSE, -math.inf, -math.inf
        self.timer = Timer(f"the webhook of the alert {name!r}", self._send, 1.0, clock=clock)

    async def _send(self) -> None:
        if not self._leads():
            self._failure, self._retry_at = None, -math.inf
        elif self._clock() >= self._retry_at:
            try:
                await self._send_all()
            except WebhookError as error:
                pause = max(self._pause, min(error.retry_after, _LONGEST_ASKED_PAUSE))
                self._retry_at = self._clock() + pause
                self._pause, self._failure = min(2 * self._pause, _LONGEST_PAUSE), str(error)
                await in_thread(self._alerter.note_post, self._name, None, self._failure)
        if self._failure:
            raise UnreachableError(f"{self.timer.problem.subject} {self._failure}")

    async def _send_all(self) -> None:
        """Raises WebhookError."""
        alerter, name = self._alerter, self._name
        try:
            while self._leads() and alerter.state(name).unposted:
                await in_thread(alerter.reload)
                for alert in alerter.state(name).unposted[:1]:
                    if alert != self._posted:  # or else only SQL has failed
                        await self._post([alert])
                        self._posted = alert
                    await in_thread(alerter.note_post, name, alert, None)
        except WebhookError:
            raise
        except UnreachableError:  # of SQL, which must not let firing alerts expire
            await self._repeat()
            raise
        await self._repeat()
        if self._leads() and alerter.state(name).webhook_problem:
            await in_thread(alerter.note_post, name, None, None)
        self._failure = None

    async def _repeat(self) -> None:
        every = self._webhook.repeat_seconds
        if every and self._clock() - self._repeated_at >= every:
            if self._alerter.state(self._name).episodes:
                with contextlib.suppress(UnreachableError):
                    await in_thread(self._alerter.reload)
            if self._leads() and (episodes := self._alerter.state(self._name).episodes):
                await self._post([episode.fired for episode in episodes])
            self._repeated_at = self._clock()

    async def _post(self, alerts: list[Alert]) -> None:
        await self._webhook.post(alerts)
        self._failure, self._pause = None, _FIRST_PAUSE
