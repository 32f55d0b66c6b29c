"""One OAuth callback for both clients: confluent-kafka calls it, and aiokafka awaits it."""

import asyncio
import inspect
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from streamproc.errors import LoginError
from streamproc.settings import SecuritySettings

Token = tuple[str, float, str, dict[str, str]]
"""As confluent-kafka takes it: the token, its expiry, a principal and the SASL extensions."""

_ASSUMED_LIFETIME = 60
_HOST_SECONDS = 30
_MILLISECONDS_FROM = 10**11
"""Amazon MSK's signer gives milliseconds. As seconds, these would lie past the year 5000."""


def fetch_token(security: SecuritySettings) -> Token:
    """Raises LoginError."""
    assert security.oauth_callback
    try:
        given = security.oauth_callback()
        if inspect.isawaitable(given):
            given = _run_apart(given)
        parts = (given,) if isinstance(given, str) else tuple(given)
        defaults: tuple[Any, ...] = (None, time.time() + _ASSUMED_LIFETIME, "", {})
        token, expiry, principal, extensions = parts + defaults[len(parts) :]
        if expiry > _MILLISECONDS_FROM:
            expiry /= 1000
        if not (isinstance(token, str) and token):
            problem = "gave no token"
        elif expiry <= time.time():
            problem = "gave an expiry that has passed"
        else:
            return token, float(expiry), str(principal), dict(extensions)
    except Exception as error:
        problem = f"failed with {type(error).__name__}"  # its text may quote a secret
    raise LoginError(
        f"oauth_callback {problem}; it takes no argument, and returns a token as a str, "
        "or a token and its expiry in Unix time"
    )


def provider(security: SecuritySettings) -> Any:
    """The callback as aiokafka takes it."""
    from aiokafka.abc import AbstractTokenProvider

    class Provider(AbstractTokenProvider):  # type: ignore[misc]
        _extensions: dict[str, str]

        async def token(self) -> str:
            token, _, _, self._extensions = await asyncio.to_thread(fetch_token, security)
            return token

        def extensions(self) -> dict[str, str]:
            return self._extensions

    return Provider()


def host_callback(host_provider: Any, loop: asyncio.AbstractEventLoop) -> Callable[[], Token]:
    """A host app's token provider as a callback. It runs on the host's loop where it can."""

    async def fetch() -> Token:
        token = await host_provider.token()
        return token, time.time() + _ASSUMED_LIFETIME, "", host_provider.extensions()

    def callback() -> Any:
        if not loop.is_running() or _running_loop() is loop:
            return fetch()
        return asyncio.run_coroutine_threadsafe(fetch(), loop).result(_HOST_SECONDS)

    return callback


def _running_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


def _run_apart(awaitable: Awaitable[Any]) -> Any:
    """On a thread of its own, since this one may be running a loop."""

    async def wait() -> Any:
        return await awaitable

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, wait()).result()
