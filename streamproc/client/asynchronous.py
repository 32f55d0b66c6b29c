"""The client for asyncio."""

import asyncio
import concurrent.futures
import threading
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator
from typing import Any, Self, Unpack

from streamproc.client.blocking import Client
from streamproc.client.encoding import Sendable
from streamproc.messages import Options, Reply, Request
from streamproc.settings import Settings

_END: Any = object()


class AsyncClient:
    """`Client`, with coroutines that never block the loop. Tasks may share one."""

    def __init__(
        self, broker: str | Settings | None = None, *, timeout: float = 10.0, **settings: Any
    ) -> None:
        self._client = Client(broker, timeout=timeout, **settings)
        self.settings = self._client.settings
        self._connecting: asyncio.Future[Any] | None = None

    async def query(
        self,
        tokens: Iterable[str | int] | None = None,
        *,
        timeout: float | None = None,
        **options: Unpack[Options],
    ) -> Reply:
        """The tokens' counts, in their order. Raises QueryError or QueryTimeoutError."""
        return await self._ask(Request.of(tokens=tokens, **options), timeout)

    async def top(
        self, k: int = 10, *, timeout: float | None = None, **options: Unpack[Options]
    ) -> Reply:
        """The `k` most frequent tokens, most frequent first."""
        return await self._ask(Request.of(top=k, **options), timeout)

    async def groups(
        self, k: int = 1000, *, timeout: float | None = None, **options: Unpack[Options]
    ) -> Reply:
        """The `k` largest groups of a sketch with `group_by`. A result's `token` names a group."""
        return await self._ask(Request.of(groups=k, **options), timeout)

    async def distinct(self, *, timeout: float | None = None, **options: Unpack[Options]) -> Reply:
        """The number of distinct tokens, the novelty and the entropy."""
        return await self._ask(Request.of(**{**options, "distinct": True}), timeout)

    async def send(
        self,
        records: Iterable[Sendable] | AsyncIterable[Sendable],
        *,
        sketch: str | None = None,
        topic: str | None = None,
        wait: bool = False,
    ) -> int:
        """As `Client.send`. Cancelling it stops it at the next record."""
        cancelled = threading.Event()
        if isinstance(records, AsyncIterable):
            records = _from_loop(aiter(records), asyncio.get_running_loop(), cancelled)
        try:
            return await asyncio.to_thread(
                self._client._send, records, sketch, topic, wait, cancelled
            )
        finally:
            cancelled.set()

    async def close(self) -> None:
        """Calls that are still waiting end with an error."""
        await asyncio.to_thread(self._client.close)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _ask(self, request: Request, timeout: float | None) -> Reply:
        if self._client._asker is None:
            # One attempt for all who wait, or each would sit out a dead broker in turn.
            attempt, loop = self._connecting, asyncio.get_running_loop()
            if attempt is None or attempt.done() or attempt.get_loop() is not loop:
                attempt = asyncio.ensure_future(asyncio.to_thread(self._client._listen))
                self._connecting = attempt
            await asyncio.shield(attempt)
        return await asyncio.wrap_future(self._client._ask(request, timeout))


def _from_loop(
    records: AsyncIterator[Sendable], loop: asyncio.AbstractEventLoop, cancelled: threading.Event
) -> Iterator[Sendable]:
    """The records, for another thread."""

    async def take() -> Sendable:
        return await anext(records, _END)

    while True:
        taking = asyncio.run_coroutine_threadsafe(take(), loop)
        while not concurrent.futures.wait([taking], 0.1).done:
            if cancelled.is_set():
                taking.cancel()
                return
        if (record := taking.result()) is _END:
            return
        yield record
