"""What the producer had acknowledged, and the sketches that must follow from it."""

import math
import threading
from collections import Counter, defaultdict

from estimators import Sketch
from streamproc.status import Tally

HOUR = 3600
WINDOWS = {"6h": 6 * HOUR, "24h": 24 * HOUR}
PANE = "1h"
AGES = (0, 0, 2 * HOUR, 12 * HOUR, 48 * HOUR)
"""Ages of records, in seconds. Each is hours from a window's edge, so none crosses one in a run."""


class Ledger:
    def __init__(self):
        self._lock = threading.Lock()
        self._tokens = defaultdict(Counter)
        self._records = Counter()
        self.skipped = self.dead_letters = self.lost = 0
        """Records that add no token, which a test enters itself."""

    def add(self, text, age=0):
        with self._lock:
            self._tokens[age].update(text.split())
            self._records[age] += 1

    @property
    def records(self):
        with self._lock:
            return self._records.total()

    def tally(self, reach):
        """For a sketch whose panes `reach` that many seconds back, or that has none."""
        with self._lock:
            ages = self._records if reach else {}
            return Tally(
                records=self._records.total() + self.skipped + self.dead_letters,
                skipped=self.skipped,
                dead_letters=self.dead_letters,
                lost=self.lost,
                late=sum(n for age, n in ages.items() if age > reach),
                future=sum(n for age, n in ages.items() if age < 0),
            )

    def counts(self, window=None):
        return self.aged(0, WINDOWS[window]) if window else self.aged(-math.inf, math.inf)

    def aged(self, newest, oldest):
        """The tokens of the records whose ages lie between these."""
        with self._lock:
            ages = [age for age in self._tokens if newest <= age < oldest]
            return sum((self._tokens[age] for age in ages), Counter())

    def sketch(self, settings):
        return sketch_of(self.counts(), settings)


def sketch_of(counts, like):
    """Built from exact counts: no tokenizer, shard, checkpoint or merge has a part in it."""
    sketch = Sketch(like.width, like.depth, like.seed)
    sketch.update(list(counts), counts=list(counts.values()))
    return sketch
