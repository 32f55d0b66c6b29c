"""For `demo --serve`: the text as traffic, with a past and a spike."""

import random
import time
from collections.abc import Iterable, Iterator

from streamproc.client import Timed
from streamproc.demo.text import Text

PAST_SECONDS = 3 * 3600

_LEAST_TOKENS_A_SECOND = 50
_POOL = 20_000
_SPIKE_RANK = 400
"""The spiking token is this far down the text's ranking, so it is known but not prominent."""
_SPIKE_SHARE = 0.05
_SPIKE_SECONDS, _CALM_SECONDS = 120, 480


class Traffic:
    """Dates the text over the last hours, and then goes on at that pace with random records."""

    def __init__(self, text: Text) -> None:
        self._text, self._random = text, random.Random(0)
        self._pool: list[bytes] = []
        self._pace = max(text.counts.total() / PAST_SECONDS, _LEAST_TOKENS_A_SECOND)
        self.spike = text.counts.most_common(_SPIKE_RANK)[-1][0]

    def past(self, records: Iterable[bytes]) -> Iterator[Timed]:
        """The text's records, evenly spaced up to now. It keeps a sample for `live`."""
        start, step = time.time() - PAST_SECONDS, PAST_SECONDS / self._text.records
        for index, record in enumerate(records):
            if index < _POOL:
                self._pool.append(record)
            elif (place := self._random.randrange(index + 1)) < _POOL:
                self._pool[place] = record
            yield Timed(record, start + index * step)

    def live(self) -> Iterator[bytes | Timed]:
        """Never ends. The spike comes every ten minutes, and has been going on for one."""
        each = round(self._pace * _SPIKE_SHARE)
        began = time.time() - 60
        for second in range(60):
            yield from [Timed(self.spike, began + second)] * each
        pause = self._text.counts.total() / self._text.records / self._pace
        due, pending = time.monotonic(), 0.0
        while True:
            yield self._random.choice(self._pool)
            if (time.time() - began) % (_SPIKE_SECONDS + _CALM_SECONDS) < _SPIKE_SECONDS:
                whole, pending = divmod(pending + each * pause, 1)
                yield from [self.spike] * int(whole)
            due = max(due + pause, time.monotonic() - 1)  # no burst after a suspend
            if (early := due - time.monotonic()) > 0.05:
                time.sleep(early)
