"""The queue of an enrichment's events, and the transactions that empty it."""

import asyncio
import time
from bisect import bisect_left
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from typing import TypeVar

from confluent_kafka import KafkaError, KafkaException

from streamproc.enrichment import Enriched
from streamproc.enrichment.events import SOURCE_HEADER
from streamproc.errors import UnreachableError
from streamproc.kafka.cluster import Cluster
from streamproc.kafka.producer import TOO_LARGE, complaint
from streamproc.kafka.reading import read
from streamproc.kafka.transactions import MOST_RECORDS, Generation, Progress, Row, Transactions
from streamproc.records.columns import Records
from streamproc.settings import Settings
from streamproc.shards.partition import Partition
from streamproc.worker.timer import in_thread

T = TypeVar("T")

QUEUED_BYTES = 16 * 2**20
"""The most bytes of one enrichment's events that may wait. Beyond it, its partitions pause."""
_AN_EVENT = 320
"""The bytes of an event's Python objects, beside its value."""
MOST_READ = 200_000
"""To find a lost offset, this many of the newest records of each output partition are read."""
_SIZE_SECONDS, _HUNG_SECONDS = 10, 30
_QUIET_SECONDS = 15
"""A rebalance, or a transaction that a dead worker left open, fails calls for about this long."""
_SOON_OVER = (
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.REBALANCE_IN_PROGRESS,
    KafkaError.UNSTABLE_OFFSET_COMMIT,
    KafkaError.NOT_COORDINATOR,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError._WAIT_COORD,
    KafkaError._TIMED_OUT,
    KafkaError._FENCED,
)


@dataclass(eq=False)
class Stream:
    """One incarnation of one input partition, while this worker owns it."""

    partition: Partition
    incarnation: str
    written: int
    """The offset below which all events are known to be committed."""
    may_lag: bool
    """Whether a checkpoint gave `written`, and records after it may have been written since."""
    stored: int
    """The checkpoint's offset, which a transaction may commit to the workers' own group."""
    queued: int = 0
    known_in: Generation | None = None
    """The generation in which the broker last confirmed `written`."""
    is_open: bool = False
    """Whether `written` has been confirmed at all."""
    is_outdated: bool = False
    """Whether the topic was gone, or had been made anew, when the writer last looked."""
    committed_at: float = 0.0
    problem: str | None = None


@dataclass(frozen=True, eq=False)
class Run:
    """The events of the input's offsets from `start` to `end`."""

    stream: Stream
    start: int
    end: int
    events: Enriched = field(default_factory=lambda: Enriched([], [], [], [], []))
    inputs: Records | None = None
    size: int = 0
    is_suspect: bool = False
    """Whether its one event goes in a transaction of its own, as it may be too large."""

    def between(self, start: int, end: int) -> "Run":
        chosen = slice(*(bisect_left(self.events.offsets, edge) for edge in (start, end)))
        events = self.events.take(chosen)
        return replace(self, start=start, end=end, events=events, size=_size(events))


class Writer:
    """Writes runs in their order, each together with its end. It lives on the event loop.

    A run stays queued until the broker's offset has passed it. After any failure, and in each new
    generation, the writer asks for that offset again and drops what is below it.
    """

    def __init__(
        self,
        settings: Settings,
        name: str,
        connect: Callable[[], Transactions],
        give_up: Callable[[Run], Awaitable[None]],
    ) -> None:
        """`give_up` is awaited for a run of one event that the topic does not take."""
        self._settings, self._name = settings, name
        self._connect, self._transactions = connect, connect()
        self._topic, self._give_up = settings.enrichments[name].to, give_up
        self._is_keyed = settings.enrichments[name].key is not None
        self._input, self._cluster = settings.enrichments[name].topic, Cluster(settings)
        self.queue: list[Run] = []
        self._partitions, self._sized_at = 0, 0.0
        self._failing_since: float | None = None

    @property
    def is_full(self) -> bool:
        return sum(run.size for run in self.queue) > QUEUED_BYTES

    def add(self, stream: Stream, start: int, end: int, events: Enriched, inputs: Records) -> None:
        """Leaves out the events that are queued or written already."""
        run = Run(stream, start, end, events, inputs, _size(events))
        if (done := max(stream.queued, stream.written)) < end:
            self.queue.append(run if done <= start else run.between(done, end))
            stream.queued = end

    def renew(self, stream: Stream) -> None:
        """Has the offset confirmed and committed again, so that Kafka does not let it expire."""
        if not any(run.stream is stream for run in self.queue):
            self.queue.append(Run(stream, stream.written, stream.written))

    def drop(self, stream: Stream) -> None:
        self.queue = [run for run in self.queue if run.stream is not stream]

    def close(self) -> None:
        self._transactions.close()
        self._cluster.close()

    async def write(self, generation: Generation) -> Stream | None:
        """One transaction. Returns the stream whose `stored` it told the workers' group, if any.

        Raises UnreachableError for a failure that lasts, or that will not pass by itself.
        """
        streams = {run.stream for run in self.queue if run.stream.partition in generation.assigned}
        runs: list[Run] = []
        try:
            await self._confirm([s for s in streams if s.known_in is not generation], generation)
            if runs := await self._current(self._next_runs(generation)):
                await self._commit(runs, generation)
        except KafkaException as failure:
            for run in runs:
                run.stream.known_in = None
            await self._after(failure.args[0], runs)
        else:
            self._failing_since = None
        return runs[0].stream if runs else None

    async def _call(self, function: Callable[..., T], *args: object) -> T:
        """librdkafka can hang past its own timeouts when a broker restarts during a transaction.

        New clients then take over. The broker has aborted that transaction by then.
        """
        try:
            async with asyncio.timeout(_HUNG_SECONDS):
                return await in_thread(function, *args)
        except TimeoutError:
            self._transactions.is_abandoned = True
            self._transactions, self._cluster = self._connect(), Cluster(self._settings)
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT)) from None

    async def _confirm(self, streams: list[Stream], generation: Generation) -> None:
        if not streams:
            return
        found = await self._call(self._transactions.progress, [s.partition for s in streams])
        for stream in streams:
            progress = found.get(stream.partition)
            if progress and progress.incarnation in ("", stream.incarnation):
                stream.written = max(stream.written, progress.offset)
            elif stream.may_lag and not await self._recover(stream):
                continue
            stream.known_in, stream.is_open = generation, True
            stream.may_lag, stream.problem = False, None

    async def _recover(self, stream: Stream) -> bool:
        """The group has no offset, so the output's newest records must tell."""
        place = self._topic, stream.partition, stream.written
        if stream.problem is None:
            offset = await in_thread(_written_after, self._settings, *place)
            stream.written = offset or stream.written
            if offset is not None:
                return True
        group = self._settings.enrichment_group(self._name)
        stream.problem = (
            f"the enrichment {self._name!r} waits, as the group {group} has lost the offset to "
            f"which {stream.partition} was written, which is {stream.written} or more. Find the "
            f"last header streamproc.source in {self._topic}, and set the offset after it with "
            f"kafka-consumer-groups.sh --group {group} --topic {stream.partition.topic}:"
            f"{stream.partition.partition} --reset-offsets --to-offset N --execute"
        )
        return False

    def _next_runs(self, generation: Generation) -> list[Run]:
        runs: list[Run] = []
        count = 0
        for index, run in enumerate(self.queue):
            if run.stream.known_in is not generation:
                continue
            if run.start < (written := run.stream.written):
                run = self.queue[index] = run.between(written, max(run.end, written))
            count += len(run.events.offsets)
            if runs and (count > MOST_RECORDS or run.is_suspect or runs[0].is_suspect):
                break
            runs.append(run)
        return runs

    async def _current(self, runs: list[Run]) -> list[Run]:
        """The runs whose input topic has not been made anew since their partition was opened.

        Until a snapshot notices a topic that was made anew, its records pass for the old one's.
        """
        if any(not run.stream.incarnation.endswith(":") for run in runs):
            topic_id = await self._call(self._cluster.topic_id, self._input)
            for stream in {run.stream for run in runs}:
                stream.is_outdated = not stream.incarnation.endswith(f":{topic_id}")
        return [run for run in runs if not run.stream.is_outdated]

    async def _commit(self, runs: list[Run], generation: Generation) -> None:
        has_events = any(run.events.offsets for run in runs)
        if has_events and time.monotonic() > self._sized_at + _SIZE_SECONDS:
            self._partitions = await self._call(self._transactions.partitions_of, self._topic)
            self._sized_at = time.monotonic()
        reached = {run.stream.partition: Progress(run.end, run.stream.incarnation) for run in runs}
        rows = chain.from_iterable(self._rows(run) for run in runs if run.events.offsets)
        own = runs[0].stream.partition, runs[0].stream.stored
        await self._call(self._transactions.commit, rows, reached, generation, own)
        for run in runs:
            run.stream.written, run.stream.committed_at = run.end, time.monotonic()
        done = set(runs)
        self.queue = [run for run in self.queue if run not in done]

    def _rows(self, run: Run) -> Iterator[Row]:
        _, keys, values, times, _ = run.events
        headers = run.events.sourced(*run.stream.partition)
        own = run.stream.partition.partition % self._partitions
        places = [own if key is None else -1 for key in keys] if self._is_keyed else repeat(own)
        none = repeat(None)
        return zip(repeat(self._topic), values, keys, places, none, none, times, headers)

    async def _after(self, error: KafkaError, runs: list[Run]) -> None:
        self._sized_at = 0.0
        if error.code() in TOO_LARGE:
            return await self._narrow([run for run in runs if run.events.offsets])
        self._failing_since = self._failing_since or time.monotonic()
        is_brief = time.monotonic() < self._failing_since + _QUIET_SECONDS
        if error.code() == KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED or (
            error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED
        ):
            group = self._settings.enrichment_group(self._name)
            raise UnreachableError(
                f"the enrichment {self._name!r} waits ({error.name()}); grant this worker Read on "
                f"the group {group}, and Write on the transactional ids that begin with {group}."
            )
        if not (is_brief and error.code() in _SOON_OVER):
            cause = complaint(error, "write to", self._topic)
            raise UnreachableError(f"the enrichment {self._name!r} waits: it {cause}")

    async def _narrow(self, runs: list[Run]) -> None:
        """Isolates the largest event, or shrinks the batches. The broker says only "too large"."""
        sizes = (
            (run.events.take([i]).size + len(SOURCE_HEADER + self._input), n, offset)
            for n, run in enumerate(runs)
            for i, offset in enumerate(run.events.offsets)
        )
        largest, n, offset = await in_thread(max, sizes)
        if (run := runs[n]).is_suspect:
            await self._give_up(run)
            pieces = [Run(run.stream, run.start, run.end)]
        elif largest < self._transactions.batch_bytes:
            return await in_thread(self._transactions.shrink_batches)
        else:
            suspect = replace(run.between(offset, offset + 1), is_suspect=True)
            pieces = [run.between(run.start, offset), suspect, run.between(offset + 1, run.end)]
        self.queue = [piece for old in self.queue for piece in (pieces if old is run else [old])]


def _written_after(settings: Settings, topic: str, source: Partition, least: int) -> int | None:
    """The offset after the last of `source` that `topic` holds, and at least the checkpoint's.

    Workers commit each offset again every hour, so Kafka lets one expire only while none of them
    runs. What they wrote after their last checkpoints is then at the very end of the output.
    Returns None if the newest records cannot tell. It blocks, and raises UnreachableError.
    """
    with closing(Cluster(settings)) as cluster:
        metadata = cluster.fetch_metadata([topic, source.topic], [source], whole=[topic])
    outputs = metadata.partitions(topic)
    if (
        not outputs
        or not metadata.offsets.keys() >= {source, *outputs}
        or metadata.held & {*outputs}
    ):
        raise UnreachableError(f"cannot read the end of {topic}; check that it exists, and is led")
    held = {p: metadata.offsets[p] for p in outputs if metadata.offsets[p]}
    starts = {p: max(offsets.start, offsets.stop - MOST_READ) for p, offsets in held.items()}
    prefix, last = "{}:{}:".format(*source).encode(), {}
    for record in read(settings, starts, {p: offsets.stop for p, offsets in held.items()}):
        said = dict(record.headers).get(SOURCE_HEADER) or b""
        if said.startswith(prefix) and said[len(prefix) :].isdigit():
            last[Partition(topic, record.partition)] = int(said[len(prefix) :]) + 1
    is_unsure = any(p not in last and starts[p] > offsets.start for p, offsets in held.items())
    # Without a new key, one partition of the output has all of the source's events.
    is_rekeyed = any(one.key for one in settings.enrichments.values() if one.to == topic)
    if is_unsure and (is_rekeyed or not last):
        return None
    end = metadata.offsets[source].stop
    return max([least, *(offset for offset in last.values() if offset <= end)])


def _size(events: Enriched) -> int:
    return events.size + _AN_EVENT * len(events.offsets)
