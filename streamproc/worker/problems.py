"""Puts what goes wrong in a worker into the log and the status, without flooding either."""

import logging
import threading
import time
from collections.abc import Callable, Hashable

from streamproc.errors import StreamprocError

log = logging.getLogger(__name__)

MAX_CHARACTERS = 1000
"""Heartbeats carry these texts, so an error that quotes a heartbeat would otherwise grow."""
_QUIET_SECONDS, _RECENT_SECONDS = 60, 300


class ProblemReporter:
    """A problem for the status, which is logged once when it begins and once when it ends."""

    def __init__(self, subject: str) -> None:
        self.subject = subject
        self.text: str | None = None
        self.error: Exception | None = None
        """The cause, if it was reported as an exception."""

    def report(self, error: str | Exception) -> None:
        foreseen = isinstance(error, str | StreamprocError)
        text = one_line(str(error) if foreseen else f"{self.subject} failed: {error!r}")
        self.error = error if isinstance(error, Exception) else None
        if text != self.text:
            log.warning("%s", text, exc_info=None if foreseen else self.error)
        self.text = text

    def clear(self) -> None:
        if self.text:
            log.info("%s works again", self.subject)
        self.text = self.error = None


class RateLimitedLog:
    """Logs a warning on each subject at once, and then at most once a minute.

    Threads may share it. Subjects must be few, and so never come from a user's data.
    """

    def __init__(self, log: logging.Logger, clock: Callable[[], float] = time.monotonic) -> None:
        self._log, self._clock = log, clock
        self._quiet: dict[Hashable, tuple[float, int]] = {}
        """By subject: until when, and how many cases have had no line."""
        self._latest: dict[Hashable, tuple[float, str]] = {}
        self._lock = threading.Lock()

    def recent(self) -> list[str]:
        """For the status: the latest text on each subject that came up in the last minutes."""
        with self._lock:
            since = self._clock() - _RECENT_SECONDS
            return [text for at, text in self._latest.values() if at > since]

    def warn(self, subject: Hashable, text: str, cases: int = 1) -> None:
        """`text` tells of one of the `cases`."""
        with self._lock:
            now = self._clock()
            self._latest[subject] = now, text
            until, untold = self._quiet.get(subject, (now, 0))
            if now < until:
                self._quiet[subject] = until, untold + cases
                return
            self._quiet[subject] = now + _QUIET_SECONDS, 0
        printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:MAX_CHARACTERS])
        others = untold + cases - 1
        self._log.warning("%s%s", printable, f" ({others:,} more like it)" if others else "")


def one_line(text: str) -> str:
    """Printable, and cut in the middle if it is long, since the remedy comes last."""
    if len(text) > MAX_CHARACTERS:
        half = MAX_CHARACTERS // 2 - 2
        text = f"{text[:half]} … {text[-half:]}"
    return "".join(c if c.isprintable() else " " for c in text)
