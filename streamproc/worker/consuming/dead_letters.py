"""Unreadable records, sent on with Kafka Connect's error headers."""

import asyncio
import logging
import time
from collections.abc import Sequence
from typing import Any

from confluent_kafka import KafkaError

from streamproc.kafka.outbox import Outbox, Record
from streamproc.records import Batch
from streamproc.settings import Settings
from streamproc.shards.checkpoint import ShardId
from streamproc.worker.timer import in_thread
from streamproc.worker.trouble import Trouble

log = logging.getLogger(__name__)

_TRUNCATED_BYTES = 100_000
_GRACE_SECONDS = 10
"""How long a missing topic holds up its partition. The leader may be about to create it."""

_TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
_MISSING = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC)
_REFUSED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.INVALID_RECORD, *_TOO_LARGE)


class DeadLetters:
    def __init__(self, settings: Settings, worker: str) -> None:
        self.problem = Trouble("sending dead letters")
        self._settings, self._worker = settings, worker
        self._outbox = Outbox(settings, compression_type="zstd", linger_ms=5)
        self._turn = asyncio.Lock()
        self._refused = False

    def letters(self, shard: ShardId, records: Sequence[Any], batch: Batch) -> list[Record]:
        source = self._settings.sketches[shard.sketch].source
        letters = []
        for index, kind, message in batch.rejected:
            record = records[index]
            context = {
                "topic": shard.topic,
                "partition": shard.partition,
                "offset": record.offset,
                "connector.name": self._settings.app_id,
                "task.id": self._worker,
                "stage": f"{source.upper()}_CONVERTER",
                "class.name": f"streamproc.sketches.{shard.sketch}",
                "exception.class.name": kind,
                "exception.message": message,
            }
            headers = [
                (f"__connect.errors.{name}", str(value).encode(errors="backslashreplace"))
                for name, value in context.items()
            ]
            topic = self._settings.dead_letter_topic
            letters.append(
                Record(topic, record.key, record.value, None, [*record.headers, *headers])
            )
        return letters

    async def send(self, letters: list[Record]) -> None:
        """Returns when all are acknowledged, or refused for good and named in the log."""
        async with self._turn:
            patience = time.monotonic() + (0 if self._refused else _GRACE_SECONDS)
            while failed := await in_thread(self._deliver, letters):
                letters, error = list(failed[0]), failed[1]
                missing = error.code() in _MISSING and time.monotonic() > patience
                self.problem.report(
                    f"cannot write dead letters to {self._settings.dead_letter_topic} "
                    f"({error.name()}); check that it exists and that this worker may write to it"
                )
                if missing or error.code() in _REFUSED:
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
            if error and error.code() in _TOO_LARGE:
                # Alone first: it may have been its batch that was too large.
                (error,) = self._outbox.deliver([letters[index]])
                if error and error.code() in _TOO_LARGE:
                    (error,) = self._outbox.deliver([_truncated(letters[index])])
                errors[index] = error
        failed = [letter for letter, error in zip(letters, errors, strict=True) if error]
        causes = [error for error in errors if error]
        passing = (error for error in causes if error.code() not in _REFUSED)
        return (failed, next(passing, causes[0])) if failed else None

    def _give_up(self, letters: list[Record]) -> None:
        self._refused = True
        for letter in letters:
            said = {name.removeprefix("__connect.errors."): text for name, text in letter.headers}
            fields = ("topic", "partition", "offset", "exception.message")
            texts = ((said[name] or b"").decode() for name in fields)
            log.error("unreadable record left in %s[%s] at offset %s: %s", *texts)


def _truncated(letter: Record) -> Record:
    key, value = (part and part[:_TRUNCATED_BYTES] for part in (letter.key, letter.value))
    headers = [(name, text and text[:1000]) for name, text in letter.headers[-100:]]
    note = ("streamproc.truncated", b"true")
    return letter._replace(key=key, value=value, headers=[*headers, note])
