"""Log lines about things that may happen a million times."""

import logging
import threading
import time
from collections.abc import Callable, Hashable

_QUIET_SECONDS = 60
_RECENT_SECONDS = 300
_LONGEST = 1000


class Notices:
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
        printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:_LONGEST])
        others = untold + cases - 1
        self._log.warning("%s%s", printable, f" ({others:,} more like it)" if others else "")
