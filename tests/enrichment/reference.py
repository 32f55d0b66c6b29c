"""Counts as of each event, worked out the slow way."""

from collections import defaultdict

MINUTE = 60_000


class Past:
    """The earlier events of one partition."""

    def __init__(self):
        self._seen = defaultdict(list)

    def add(self, token, time, weight=1):
        self._seen[token].append((time, weight))

    def count(self, token, time=None, window=None, *, step=MINUTE, first_step=None):
        """The window begins in a pane of `first_step`, and ends with the event's own pane."""
        if window is None:
            return sum(weight for _, weight in self._seen[token])
        first_step = first_step or step
        start, stop = (time - window) // first_step * first_step, (time // step + 1) * step
        return sum(weight for at, weight in self._seen[token] if start <= at < stop)


def exact(count):
    return {"estimate": count, "lower": count, "upper": count}
