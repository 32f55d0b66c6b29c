"""Posts an alert's messages over HTTP, in the form that its receiver takes.

A webhook's URL is often its only credential, so no error quotes any part of it.
"""

import asyncio
import hashlib
import os
import re
import urllib.request
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar
from urllib.parse import urlsplit

import aiohttp
import msgspec

from streamproc.errors import UnreachableError
from streamproc.messages import Alert

TIMEOUT_SECONDS = 10
_LONGEST_LABEL = 200


class WebhookError(UnreachableError):
    """The receiver may not have the message."""

    retry_after = 0.0
    """The seconds for which the receiver has asked to be left alone."""


class Webhook:
    """Posts the topic's own message."""

    repeat_seconds: ClassVar[float | None] = None
    """How often the receiver must hear again of what is still firing."""
    default_path: ClassVar[str] = ""

    def __init__(self, url: str, app_id: str) -> None:
        parts = urlsplit(url)
        is_bare = self.default_path and not parts.path.strip("/")
        self._url = parts._replace(path=self.default_path).geturl() if is_bare else url
        self._app_id = app_id

    def body(self, alerts: Sequence[Alert], now: datetime) -> Any:
        """There are several alerts only where they are repeated."""
        return alerts[0]

    async def post(self, alerts: Sequence[Alert]) -> None:
        """Raises WebhookError unless the receiver answers 2xx."""
        body = msgspec.json.encode(self.body(alerts, datetime.now(UTC)))
        headers = {"Content-Type": "application/json", "User-Agent": "streamproc"}
        try:
            async with (
                asyncio.timeout(TIMEOUT_SECONDS),
                aiohttp.ClientSession() as session,
                session.post(
                    self._url,
                    data=body,
                    headers=headers,
                    allow_redirects=False,
                    proxy=self._proxy(),
                ) as response,
            ):
                status, pause = response.status, response.headers.get("Retry-After", "")
        except (aiohttp.ClientError, OSError, ValueError) as error:
            failure = WebhookError(_cause(error))
        else:
            if 200 <= status < 300:
                return
            failure = WebhookError(f"answers HTTP {status}; {_remedy(status)}")
            failure.retry_after = float(pause) if re.fullmatch("[0-9]{1,9}", pause) else 0
        raise failure  # out here, so that no chained exception carries the URL

    def _proxy(self) -> str | None:
        parts = urlsplit(self._url)
        is_direct = urllib.request.proxy_bypass(parts.netloc.rpartition("@")[2])
        return None if is_direct else urllib.request.getproxies().get(parts.scheme)


class Alertmanager(Webhook):
    """Its API v2. It takes an alert for resolved at `endsAt`, so each repeat moves that on."""

    repeat_seconds, default_path = 30, "/api/v2/alerts"
    _VALID = timedelta(minutes=5)
    """Long enough for a new leader to take over."""

    def body(self, alerts: Sequence[Alert], now: datetime) -> Any:
        return [self._one(alert, now) for alert in alerts]

    def _one(self, alert: Alert, now: datetime) -> dict[str, Any]:
        labels = {
            "alertname": alert.alert,
            "app_id": self._app_id,
            "sketch": alert.sketch,
            "group": alert.group,
            "token": alert.token,
        }
        ends = alert.time if alert.state == "resolved" else now + self._VALID
        return {
            "labels": {name: _label(text) for name, text in labels.items() if text},
            "annotations": {"summary": alert.message, "window": alert.window, "id": alert.id},
            "startsAt": alert.since,
            "endsAt": max(ends, alert.since),  # two leaders' clocks may differ
        }


class Slack(Webhook):
    """An incoming webhook. Anyone can choose a token, so nothing in the text may be markup."""

    _MARKUP = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "@": "@\N{WORD JOINER}"})
    """Slack needs the first three escaped. Those that copy its API also act on a bare @name."""

    def body(self, alerts: Sequence[Alert], now: datetime) -> Any:
        (alert,) = alerts
        text = f"[{alert.state.upper()}] {alert.alert} ({alert.sketch}): {alert.message}"
        plain = dict.fromkeys(("mrkdwn", "link_names", "unfurl_links", "unfurl_media"), False)
        return {"text": text.translate(self._MARKUP), "parse": "none", **plain}


WEBHOOKS: dict[str, type[Webhook]] = {"json": Webhook, "alertmanager": Alertmanager, "slack": Slack}


def _label(text: str) -> str:
    """Labels tell alerts apart, so a text that is cut keeps a digest of the whole."""
    if len(text) <= _LONGEST_LABEL:
        return text
    return f"{text[:_LONGEST_LABEL]}…{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return f"does not answer within {TIMEOUT_SECONDS} s; check the receiver"
    if isinstance(error, aiohttp.ClientSSLError):
        return "fails at TLS; check the URL's scheme, and name a private CA in SSL_CERT_FILE"
    number = getattr(error, "errno", None) or 0
    cause = (
        os.strerror(number) if number > 0 else "no such host" if number else type(error).__name__
    )
    return f"cannot be reached ({cause}); check the URL, and that the receiver runs"


def _remedy(status: int) -> str:
    if 300 <= status < 400:
        return "redirects are not followed, so give the final URL"
    if 400 <= status < 500 and status not in (408, 429):
        return "check the URL and webhook_format"
    return "check the receiver"
