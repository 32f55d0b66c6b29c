"""Unreadable records, sent on with Kafka Connect's error headers."""

import asyncio
import logging
import time
from collections.abc import Sequence

import numpy as np
from confluent_kafka import KafkaError

from streamproc.kafka import dead_letters as form
from streamproc.kafka.producer import Record, RecordProducer, complaint, is_passing
from streamproc.records import Rejected
from streamproc.records.columns import ConsumedRecord, Records
from streamproc.settings import Settings
from streamproc.shards.shard import Shard
from streamproc.worker.problems import ProblemReporter, RateLimitedLog
from streamproc.worker.timer import Clock, in_thread

log = logging.getLogger(__name__)

COPIED_BYTES, COPIED_BYTES_A_SECOND = 16 * 2**20, 2**15
"""What may be copied for one sketch at once, and in the long run. Pointers stand for the rest."""
_HEADER_BYTES = 1024
"""What each dead letter is charged for its headers, so that tiny records are limited too."""
_GRACE_SECONDS = 10
"""How long a missing topic holds up its partition. The leader may be about to create it."""

_MISSING = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC)


def replayed(records: Records) -> tuple[Records, list[str]]:
    """The records of a replay topic with their original times and headers, and their topics."""
    origins = [(r, origin) for r in records if (origin := form.replayed_origin(r))]
    originals = Records.of(
        ConsumedRecord(
            r.offset, form.original_time(r), 0, r.key, r.value, form.own_headers(r.headers)
        )
        for r, _ in origins
    )
    return originals, [origin.partition("|")[0] for _, origin in origins]


class DeadLetters:
    """Writes the records that a sketch refuses to their topic, and their cause to the log.

    `send` is awaited before a shard passes those records.
    """

    def __init__(self, settings: Settings, worker: str, clock: Clock = time.monotonic) -> None:
        self.problem = ProblemReporter("sending dead letters")
        self._settings, self._worker = settings, worker
        self._producer = RecordProducer(settings, compression_type="zstd", linger_ms=5)
        self._warnings = RateLimitedLog(log)
        self._turn = asyncio.Lock()
        self._refused = False
        self._clock = clock
        self._allowances: dict[str, tuple[float, float]] = {}
        """By sketch, the bytes that could be copied at some time, and that time."""

    @property
    def is_waiting(self) -> bool:
        """Whether some partition waits for its dead letters to be written."""
        return self._turn.locked()

    def _letters(
        self, shard: Shard, records: Records, rejected: Sequence[Rejected]
    ) -> list[Record]:
        """Dead letters for the refused records: copies within the allowance, and then pointers."""
        name, topic = shard.id.sketch, self._settings.dead_letter_topic

        def letter(n: int) -> Record:
            index, kind, message = rejected[n]
            record, number = records[index], shard.tally.dead_letters + n + 1
            about = form.DeadLetter(shard.id, record.offset, number, is_whole=True)
            return form.dead_letter(self._settings, self._worker, about, record, kind, message)

        refused = records.take(np.array([one.index for one in rejected], np.int64))
        copied, offsets = self._allowed(name, refused), refused.offsets.tolist()
        letters = [letter(n) for n in range(copied)]
        for first in range(copied, len(offsets), form.MOST_POINTED):
            some = offsets[first : first + form.MOST_POINTED]
            letters.append(form.pointer(letter(first + len(some) - 1), some))
        fate = f"It goes to {topic}"
        if copied < len(offsets):
            fate = f"There are too many to copy, so {topic} gets only their offsets"
        place, cause = f"the record at offset {offsets[-1]}", rejected[-1].message
        text = f"{shard.id} cannot read {place}: {cause}. {fate}; once the cause is mended, "
        text += f"`streamproc replay {name}` counts it"
        if name not in self._settings.sketches:
            source = f"{shard.id.topic}[{shard.id.partition}]"
            text = f"{name} cannot write {place} of {source}: {cause}. {fate}"
        self._warnings.warn((name, copied < len(offsets)), text, len(offsets))
        return letters

    async def send(self, shard: Shard, records: Records, rejected: Sequence[Rejected]) -> None:
        """Returns when all are acknowledged, or refused for good and named in the log."""
        letters = self._letters(shard, records, rejected)
        async with self._turn:
            patience = time.monotonic() + (0 if self._refused else _GRACE_SECONDS)
            while any(errors := await in_thread(self._producer.deliver, letters)):
                letters = [letter for letter, error in zip(letters, errors, strict=True) if error]
                error = max(filter(None, errors), key=is_passing)
                is_awaited = error.code() in _MISSING and time.monotonic() < patience
                self.problem.report(complaint(error, "write dead letters to", letters[0].topic))
                if not (is_awaited or is_passing(error)):
                    self._give_up(letters)
                    return
                await asyncio.sleep(0.2)
            self._refused = False
            self.problem.clear()

    def close(self) -> None:
        self._producer.close()

    def _allowed(self, sketch: str, refused: Records) -> int:
        """How many of the records may be copied. It charges them to the sketch's allowance."""
        now = self._clock()
        left, then = self._allowances.get(sketch, (COPIED_BYTES, now))
        left = min(left + (now - then) * COPIED_BYTES_A_SECOND, COPIED_BYTES)
        charges = np.cumsum(refused.sizes + _HEADER_BYTES)
        # The last may overdraw, so that a record of any size can be copied.
        count = min(int(np.searchsorted(charges, left)) + (left > 0), len(charges))
        self._allowances[sketch] = left - (charges[count - 1] if count else 0), now
        return count

    def _give_up(self, letters: list[Record]) -> None:
        self._refused = True
        for letter in letters:
            said = {name.removeprefix(form.CONNECT): text for name, text in letter.headers}
            fields = ("topic", "partition", "offset", "exception.message")
            texts = ((said[name] or b"").decode() for name in fields)
            log.error("unreadable record left in %s[%s] at offset %s: %s", *texts)
