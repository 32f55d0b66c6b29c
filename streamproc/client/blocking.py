"""The client for plain code."""

import itertools
import os
import threading
import time
import weakref
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, Self, Unpack

from streamproc.client.asking import Asker, QueryTimeoutError
from streamproc.client.connection import Connection
from streamproc.client.encoding import Sendable, require_records
from streamproc.client.sending import Sender
from streamproc.errors import SettingsError, StreamprocError
from streamproc.messages import Options, Reply, Request
from streamproc.settings import Settings, checks
from streamproc.settings.section import Option

_TIMEOUT = Option(10.0, checks.seconds(0.001, 86400), "Seconds to wait for the broker or a reply")
_TOPIC = Option(None, checks.topic, "Where to send")


class Client:
    """Sends records to the workers and asks them for counts. Threads may share one.

    `broker` is an address or a whole `Settings`; further keywords are settings too, such as
    `app_id` and `security`. It connects when it is first used, and again in a forked process.
    """

    _cluster: Connection | None
    _asker: Asker | None
    _idle: list[Sender]

    def __init__(
        self, broker: str | Settings | None = None, *, timeout: float = 10.0, **settings: Any
    ) -> None:
        if isinstance(broker, Settings):
            self.settings = broker.replace(**settings)
        else:
            self.settings = Settings(**settings, **({} if broker is None else {"broker": broker}))
        self.timeout: float = _TIMEOUT.accept("timeout", timeout)
        self._closed = False
        self._finalizer: weakref.finalize[[], Client] | None = None
        self._start_afresh()
        _clients.add(self)

    def query(
        self,
        tokens: Iterable[str | int] | None = None,
        *,
        timeout: float | None = None,
        **options: Unpack[Options],
    ) -> Reply:
        """The tokens' counts, in their order. Raises QueryError or QueryTimeoutError."""
        return self._ask(Request.of(tokens=tokens, **options), timeout).result()

    def top(
        self, k: int = 10, *, timeout: float | None = None, **options: Unpack[Options]
    ) -> Reply:
        """The `k` most frequent tokens, most frequent first."""
        return self._ask(Request.of(top=k, **options), timeout).result()

    def groups(
        self, k: int = 1000, *, timeout: float | None = None, **options: Unpack[Options]
    ) -> Reply:
        """The `k` largest groups of a sketch with `group_by`. A result's `token` names a group."""
        return self._ask(Request.of(groups=k, **options), timeout).result()

    def distinct(self, *, timeout: float | None = None, **options: Unpack[Options]) -> Reply:
        """The number of distinct tokens, the novelty and the entropy."""
        return self._ask(Request.of(**{**options, "distinct": True}), timeout).result()

    def send(
        self,
        records: Iterable[Sendable],
        *,
        sketch: str | None = None,
        topic: str | None = None,
        wait: bool = False,
    ) -> int:
        """Produce each item as a record, a dict as JSON, and return their number.

        They go to `topic`, or else to the sketch's first one. `Timed(record, time)` sets a
        record's timestamp. It returns when the broker has them all or, with `wait`, when the
        answers include them.
        """
        return self._send(records, sketch, topic, wait, threading.Event())

    def close(self) -> None:
        """Calls that are still waiting end with an error."""
        with self._connecting:
            self._closed = True
            if self._cluster:
                self._cluster.closed.set()
            if self._asker:
                self._asker.close()
            while self._idle:
                self._idle.pop().close()
            self._asker = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start_afresh(self) -> None:
        """In a forked child too, where what was inherited must not even be closed."""
        if self._finalizer:
            self._finalizer.detach()
        self._connecting = threading.Lock()
        self._cluster, self._asker, self._idle = None, None, []

    def _connect(self) -> Connection:
        if self._closed:
            raise StreamprocError("the client is closed; make a new one")
        self._cluster = self._cluster or Connection(self.settings, self.timeout)
        return self._cluster

    def _listen(self) -> Asker:
        with self._connecting:
            cluster = self._connect()
            if self._asker is None:
                self._asker = Asker(cluster)
                # For a client that is never closed.
                self._finalizer = weakref.finalize(self, self._asker.close)
            return self._asker

    def _ask(self, request: Request, timeout: float | None) -> Future[Reply]:
        seconds = self.timeout if timeout is None else _TIMEOUT.accept("timeout", timeout)
        return (self._asker or self._listen()).ask(request, seconds)

    def _send(
        self,
        records: Iterable[Sendable],
        sketch: str | None,
        topic: str | None,
        wait: bool,
        cancelled: threading.Event,
    ) -> int:
        require_records(records)
        topic, as_keys = self._destination(sketch, _TOPIC.accept("topic", topic))
        with self._sender() as sender:
            before = sender.ends(topic) if wait else {}
            wanted = itertools.takewhile(lambda _: not cancelled.is_set(), records)
            count = sender.send(wanted, topic, as_keys=as_keys)
            if wait and count and not cancelled.is_set():
                sender.wait_until_counted(topic, before)
                self._wait_for_view(sketch or self._sketch_on(topic))
        return count

    @contextmanager
    def _sender(self) -> Iterator[Sender]:
        """One that no other call is using, so that an endless `send` holds up no other."""
        with self._connecting:
            cluster = self._connect()
            sender = self._idle.pop() if self._idle else Sender(cluster)
        reusable = False
        try:
            yield sender
            reusable = True
        finally:
            with self._connecting:
                if reusable and not self._closed:
                    self._idle.append(sender)
                else:
                    sender.close()

    def _destination(self, sketch: str | None, topic: str | None) -> tuple[str, bool]:
        """The topic, and whether its sketch counts keys."""
        if topic is not None and not (sketch and sketch in self.settings.sketches):
            return topic, False
        try:
            chosen = self.settings.sketches[self.settings.sketch_name(sketch)]
        except SettingsError as error:
            raise SettingsError(
                f"{error} (by the client's own settings, or give a topic)"
            ) from None
        topic = topic or next(iter(chosen.topics), None) or self._only_match(sketch)
        return topic, chosen.source == "key"

    def _only_match(self, sketch: str | None) -> str:
        """The topic of a sketch that has only a pattern, if that leaves no doubt."""
        settings, name = self.settings, self.settings.sketch_name(sketch)
        with self._connecting:
            cluster = self._connect()
        counted = set(settings.counted_topics(cluster.topics())) - {settings.replay_topic(name)}
        matches = sorted(topic for topic in counted if name in settings.sketches_on(topic))
        if len(matches) != 1:
            raise SettingsError(
                f"the sketch {name!r} has only a topic_pattern, which matches "
                f"{', '.join(matches[:5]) or 'no topic yet'}{', ...' * (len(matches) > 5)}; "
                "give the topic to send to"
            )
        return matches[0]

    def _sketch_on(self, topic: str) -> str | None:
        """One of several that counts the topic. Otherwise the workers know best."""
        several = len(self.settings.sketches) > 1
        return next(iter(self.settings.sketches_on(topic)), None) if several else None

    def _wait_for_view(self, sketch: str | None) -> None:
        """Until the answers come from a view that was summed after this moment."""
        now, seen = datetime.now(UTC), set()
        deadline = time.monotonic() + self.timeout + 3 * self.settings.snapshot_interval
        while time.monotonic() < deadline:
            seen.add(as_of := self.query([], sketch=sketch, estimator="cms").as_of)
            # The workers' clock may differ from ours, so new views are counted as well.
            if len(seen) > 2 or (len(seen) > 1 and as_of and as_of > now):
                return
            time.sleep(0.05)
        raise QueryTimeoutError(
            "the records are counted, but the answers are not being renewed; "
            "check the workers' database (streamproc status)"
        )


_clients: weakref.WeakSet[Client] = weakref.WeakSet()


def _after_fork() -> None:
    for client in _clients:
        client._start_afresh()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
