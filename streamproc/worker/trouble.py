"""What is going wrong in one part of a worker, for the log and the status."""

import logging

from streamproc.errors import StreamprocError

log = logging.getLogger(__name__)


class Trouble:
    """A trouble for the status, which is logged once when it begins and once when it ends."""

    def __init__(self, subject: str) -> None:
        self.subject = subject
        self.text: str | None = None

    def report(self, error: str | Exception) -> None:
        foreseen = isinstance(error, str | StreamprocError)
        text = str(error) if foreseen else f"{self.subject} failed: {error!r}"
        if text != self.text:
            log.warning("%s", text, exc_info=None if foreseen else error)  # type: ignore[arg-type]
        self.text = text

    def clear(self) -> None:
        if self.text:
            log.info("%s works again", self.subject)
        self.text = None
