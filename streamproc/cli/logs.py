"""Log records on standard error."""

import logging
import sys

from streamproc.cli.terminal import escape


class _Handler(logging.Handler):
    def __init__(self, timestamps: bool) -> None:
        super().__init__()
        self._timestamps = timestamps
        self._formatter = logging.Formatter()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            # Looked up each time, since a progress bar swaps it to print above itself.
            print(self.format(record), file=sys.stderr, flush=True)
        except Exception:
            self.handleError(record)

    def format(self, record: logging.LogRecord) -> str:
        start = f"{record.levelname.capitalize()}:"
        if self._timestamps:
            time = self._formatter.formatTime(record, "%Y-%m-%dT%H:%M:%S%z")
            start = f"{time} {record.levelname:<7}"
        if not record.name.startswith(("streamproc", "estimators")):
            start += f" {record.name}:"
        lines = [f"{start} {record.getMessage()}"]
        if record.exc_info:
            lines += self._formatter.formatException(record.exc_info).splitlines()
        return "\n".join(map(escape, lines))


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def log_to_stderr(level: str = "warning", timestamps: bool = False) -> None:
    """Show streamproc's records from `level` up, and other libraries' warnings."""
    root = logging.getLogger()
    root.handlers = [handler for handler in root.handlers if not isinstance(handler, _Handler)]
    handler = _Handler(timestamps)
    least = logging.getLevelNamesMapping()[level.upper()]
    # The estimators say when they compile, which whoever waits at a terminal should know.
    handler.addFilter(
        lambda record: record.levelno >= least or (record.name == "estimators" and _is_terminal())
    )
    logging.getLogger("estimators").setLevel(logging.INFO)
    root.addHandler(handler)
    logging.getLogger("streamproc").setLevel(level.upper())
