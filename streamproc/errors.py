"""The errors that streamproc raises on purpose. Each message names the cause and the remedy."""


class StreamprocError(Exception):
    """Something the user can put right. The command line prints it as one line."""


class SettingsError(StreamprocError, ValueError):
    """A setting is unknown, or its value is not allowed."""


class InputError(StreamprocError, ValueError):
    """A file, record or token cannot be read."""


class UnreachableError(StreamprocError, ConnectionError):
    """The broker or the database does not answer, or refuses the credentials."""


class LoginError(UnreachableError):
    """The server answers, but refuses the login or the TLS handshake. Waiting will not help."""


class IncompatibleError(StreamprocError):
    """What is stored does not fit these settings or this version of streamproc."""


class QueryError(StreamprocError):
    """A request that is refused. Programs go by `code`; `message` is for people."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return self.message
