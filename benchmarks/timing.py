"""CPU time of calls in this process."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

K = TypeVar("K")


def cpu_seconds(calls: Mapping[K, Callable[[], object]], rounds: int = 7) -> dict[K, float]:
    """The median for each call. They take turns, so that a busy moment hits all alike."""
    times: dict[K, list[float]] = {name: [] for name in calls}
    for _ in range(1 + rounds):
        for name, call in calls.items():
            started = time.process_time()
            call()
            times[name].append(time.process_time() - started)
    return {name: statistics.median(each[1:]) for name, each in times.items()}  # the first warms up
