"""What is going wrong in one part of a worker, for the log and the status."""

import logging

from streamproc.errors import StreamprocError

log = logging.getLogger(__name__)

MAX_CHARACTERS = 1000
"""Heartbeats carry these texts, so an error that quotes a heartbeat would otherwise grow."""


class Trouble:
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


def one_line(text: str) -> str:
    """Printable, and cut in the middle if it is long, since the remedy comes last."""
    if len(text) > MAX_CHARACTERS:
        half = MAX_CHARACTERS // 2 - 2
        text = f"{text[:half]} … {text[-half:]}"
    return "".join(c if c.isprintable() else " " for c in text)
