"""Token counts from Kafka in fixed memory, with Bayesian estimates and intervals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamproc.client import AsyncClient, Client, QueryTimeoutError, Timed
    from streamproc.errors import (
        IncompatibleError,
        InputError,
        QueryError,
        SettingsError,
        StreamprocError,
        UnreachableError,
    )
    from streamproc.messages import Alert, Reply, Result
    from streamproc.plugin import Plugin, install
    from streamproc.settings import (
        AlertSettings,
        SecuritySettings,
        Settings,
        SketchSettings,
        load_settings,
    )

__all__ = [
    "Alert",
    "AlertSettings",
    "AsyncClient",
    "Client",
    "IncompatibleError",
    "InputError",
    "Plugin",
    "QueryError",
    "QueryTimeoutError",
    "Reply",
    "Result",
    "SecuritySettings",
    "Settings",
    "SettingsError",
    "SketchSettings",
    "StreamprocError",
    "Timed",
    "UnreachableError",
    "install",
    "load_settings",
]

# Lightest first, so that neither `--help` nor a client waits for Faust and numba.
_MODULES = ("errors", "settings", "messages", "client", "plugin")

if not TYPE_CHECKING:  # or type checkers would accept any name

    def __getattr__(name: str) -> Any:
        if name in __all__:
            for module in _MODULES:
                if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                    return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
