"""Unreadable records, sent on with Kafka Connect's error headers."""

import asyncio
import logging
import time

from confluent_kafka import KafkaError

from streamproc.kafka import letters as form
from streamproc.kafka.outbox import TOO_LARGE, Outbox, Record, is_passing
from streamproc.records import Batch
from streamproc.records.columns import ConsumedRecord, Records
from streamproc.settings import Settings
from streamproc.shards.shard import Shard
from streamproc.worker.consuming.notices import Notices
from streamproc.worker.timer import in_thread
from streamproc.worker.trouble import Trouble

log = logging.getLogger(__name__)

_TRUNCATED_BYTES = 100_000
_GRACE_SECONDS = 10
"""How long a missing topic holds up its partition. The leader may be about to create it."""

_MISSING = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC)


def replayed(records: Records) -> Records:
    """The records of a replay topic that are to be counted, each as it first was."""
    return Records.of(
        ConsumedRecord(
            r.offset, form.original_time(r), 0, r.key, r.value, form.own_headers(r.headers)
        )
        for r in records
        if form.replayed_origin(r)
    )


class DeadLetters:
    """Writes the records that a sketch refuses to their topic, and their cause to the log.

    Ingest calls `letters` and awaits `send` before a shard passes those records.
    """

    def __init__(self, settings: Settings, worker: str) -> None:
        self.problem = Trouble("sending dead letters")
        self._settings, self._worker = settings, worker
        self._outbox = Outbox(settings, compression_type="zstd", linger_ms=5)
        self._notices = Notices(log)
        self._turn = asyncio.Lock()
        self._refused = False

    @property
    def is_waiting(self) -> bool:
        """Whether some partition waits for its dead letters to be written."""
        return self._turn.locked()

    def letters(self, shard: Shard, records: Records, batch: Batch) -> list[Record]:
        """For a `batch` that the shard has yet to count."""
        letters = []
        for number, (index, kind, message) in enumerate(
            batch.rejected, shard.tally.dead_letters + 1
        ):
            record = records[index]
            letter = form.Letter(shard.id, record.offset, number, is_whole=True)
            letters.append(
                form.dead_letter(self._settings, self._worker, letter, record, kind, message)
            )
        if batch.rejected:
            self._notices.warn(
                shard.id.sketch,
                f"{shard.id} cannot read the record at offset {record.offset}: {message}. It goes "
                f"to {self._settings.dead_letter_topic}; once the cause is mended, "
                f"`streamproc replay {shard.id.sketch}` counts it",
                len(letters),
            )
        return letters

    async def send(self, letters: list[Record]) -> None:
        """Returns when all are acknowledged, or refused for good and named in the log."""
        async with self._turn:
            patience = time.monotonic() + (0 if self._refused else _GRACE_SECONDS)
            while failed := await in_thread(self._deliver, letters):
                letters, error = list(failed[0]), failed[1]
                is_awaited = error.code() in _MISSING and time.monotonic() < patience
                self.problem.report(
                    f"cannot write dead letters to {self._settings.dead_letter_topic} "
                    f"({error.name()}); check that it exists and that this worker may write to it"
                )
                if not (is_awaited or is_passing(error)):
                    self._give_up(letters)
                    return
                await in_thread(self._outbox.close)
                await asyncio.sleep(0.2)
            self._refused = False
            self.problem.clear()

    def close(self) -> None:
        self._outbox.close()

    def _deliver(self, letters: list[Record]) -> tuple[list[Record], KafkaError] | None:
        """The letters that failed, and one cause."""
        errors = self._outbox.deliver(letters)
        for index, error in enumerate(errors):
            if error and error.code() in TOO_LARGE:
                # Alone first: it may have been its batch that was too large.
                (error,) = self._outbox.deliver([letters[index]])
                if error and error.code() in TOO_LARGE:
                    (error,) = self._outbox.deliver([_truncated(letters[index])])
                errors[index] = error
        failed = [letter for letter, error in zip(letters, errors, strict=True) if error]
        causes = [error for error in errors if error]
        passing = (error for error in causes if is_passing(error))
        return (failed, next(passing, causes[0])) if failed else None

    def _give_up(self, letters: list[Record]) -> None:
        self._refused = True
        for letter in letters:
            said = {name.removeprefix(form.CONNECT): text for name, text in letter.headers}
            fields = ("topic", "partition", "offset", "exception.message")
            texts = ((said[name] or b"").decode() for name in fields)
            log.error("unreadable record left in %s[%s] at offset %s: %s", *texts)


def _truncated(letter: Record) -> Record:
    key, value = (part and part[:_TRUNCATED_BYTES] for part in (letter.key, letter.value))
    headers = [(name, text and text[:1000]) for name, text in letter.headers[-100:]]
    note = (form.TRUNCATED, b"true")
    return letter._replace(key=key, value=value, headers=[*headers, note])
