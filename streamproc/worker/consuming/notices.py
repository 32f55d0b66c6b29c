"""Log lines about things that may happen a million times."""

import logging
import threading
import time
from collections.abc import Callable, Hashable

_QUIET_SECONDS = 60
_LONGEST = 1000


class Notices:
    """Logs a warning on each subject at once, and then at most once a minute.

    Threads may share it. Subjects must be few, and so never come from a user's data.
    """

    def __init__(self, log: logging.Logger, clock: Callable[[], float] = time.monotonic) -> None:
        self._log, self._clock = log, clock
        self._quiet: dict[Hashable, tuple[float, int]] = {}
        """By subject: until when, and how many cases have had no line."""
        self._lock = threading.Lock()

    def warn(self, subject: Hashable, text: str, cases: int = 1) -> None:
        """`text` tells of one of the `cases`."""
        with self._lock:
            now = self._clock()
            until, untold = self._quiet.get(subject, (now, 0))
            if now < until:
                self._quiet[subject] = until, untold + cases
                return
            self._quiet[subject] = now + _QUIET_SECONDS, 0
        printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:_LONGEST])
        others = untold + cases - 1
        self._log.warning("%s%s", printable, f" ({others:,} more like it)" if others else "")
