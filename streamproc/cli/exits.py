"""What an exit code means."""

from enum import IntEnum

from streamproc.errors import IncompatibleError, SettingsError, StreamprocError, UnreachableError

_MISTAKES = (
    "bad_request",
    "too_large",
    "unknown_sketch",
    "unknown_window",
    "no_groups",
    "no_history",
)
"""The codes of the query errors that an option causes."""


class Exit(IntEnum):
    FAILED = 1
    USAGE = 2
    UNREACHABLE = 3
    INCOMPATIBLE = 4
    PARTIAL = 5
    # As a shell reports a death by SIGINT and by SIGPIPE.
    INTERRUPTED = 130
    PIPE_CLOSED = 141


def exit_code(error: StreamprocError) -> Exit:
    if isinstance(error, SettingsError) or getattr(error, "code", None) in _MISTAKES:
        return Exit.USAGE
    if isinstance(error, UnreachableError | TimeoutError):
        return Exit.UNREACHABLE
    return Exit.INCOMPATIBLE if isinstance(error, IncompatibleError) else Exit.FAILED
