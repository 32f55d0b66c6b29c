"""Counts from a partition's own shard, against the slow way of counting."""

import random

import numpy as np
import pytest

from tests.enrichment.partition import CARDS, NOW, OnePartition, settings_for
from tests.enrichment.reference import MINUTE, Past, exact
from tests.queries.service import Service
from tests.shards.building import shard_id

HOUR, DAY = 60 * MINUTE, 1440 * MINUTE
TIMED = CARDS | {"time_field": "at", "windows": ["10m", "24h"]}
ADD = {
    "ever": {"sketch": "cards"},
    "recent": {"sketch": "cards", "window": "10m"},
    "day": {"sketch": "cards", "window": "24h"},
}
SIZES = [{"width": 512, "window_width": 64}, {"memory": "16KiB"}]


@pytest.mark.parametrize("seed", range(6))
def test_last_months_counts_are_exact_however_the_log_is_cut(seed):
    rng, past, time = random.Random(seed), Past(), int(NOW * 1000) - 30 * DAY
    grouped = {"group_by": "shop", "count_field": "n"} if seed % 3 == 2 else {}
    sketch = TIMED | SIZES[seed % 2] | grouped
    partition = OnePartition(settings_for({"cards": sketch}, ADD), room=rng.choice([3, 1000]))
    for _ in range(25):
        events, expected = [], []
        for _ in range(rng.choice([1, 3, 40])):
            time += rng.choice([0, 900, 20_000, 20_000, 7 * MINUTE, 3 * HOUR])
            at = time - rng.choice([0, 0, 0, 50_000, 40 * MINUTE])
            event = {"card": f"c{rng.randrange(5)}", "at": at, "shop": rng.choice("ab"), "n": 3}
            token = event["card"], (grouped and event["shop"]) or None
            recent, day = (
                past.count(token, at, 10 * MINUTE),
                past.count(token, at, DAY, first_step=HOUR),
            )
            events.append(event)
            expected.append(
                {"ever": exact(past.count(token)), "recent": exact(recent), "day": exact(day)}
            )
            past.add(token, at, 3 if grouped else 1)
        assert partition.counts_of(events) == expected
        if rng.random() < 0.3:
            partition.crash()


@pytest.mark.parametrize("cut", [1, 2, 3, 4, 5])
def test_times_that_no_window_can_have_get_an_error_and_disturb_nothing(cut):
    now = int(NOW * 1000)
    times = [now - 3 * DAY, now, now - 3 * DAY, now + 5 * HOUR, None, now - 20 * MINUTE, now]
    events = [{"card": "c", "at": at} for at in times]
    partition = OnePartition(settings_for({"cards": TIMED}, ADD))
    found = partition.counts_of(events[:cut])
    partition.crash()
    found += partition.counts_of(events[cut:])
    assert [counts["ever"] for counts in found] == [exact(n) for n in range(7)]
    assert [counts["day"]["estimate"] for counts in found] == [0, 0, None, None, None, 0, 2]
    errors = [counts["recent"]["error"] for counts in found[2:5]]
    for error, words in zip(errors, ["no longer kept", "Kafka timestamp", "no time"], strict=True):
        assert words in error


@pytest.mark.parametrize("size", [{"width": 2048, "window_width": 2048}, {"memory": "16KiB"}])
def test_beyond_its_room_the_intervals_hold(size):
    rng, past, start = np.random.default_rng(1), Past(), int(NOW * 1000) - 2 * MINUTE
    sketch = TIMED | size | {"windows": ["10m"]}
    add = {name: ADD[name] for name in ("ever", "recent")}
    partition, held, wide = OnePartition(settings_for({"cards": sketch}, add), room=100), [], 0
    for run in range(4):
        cards = [f"c{n}" for n in rng.zipf(1.1, 25_000 if run < 3 else 1500)]
        at = start + run * 30_000
        found = partition.counts_of([{"card": card, "at": at} for card in cards])
        for card, counts in zip(cards, found, strict=True):
            if run == 3:
                held.append([c["lower"] <= past.count(card) <= c["upper"] for c in counts.values()])
                wide += counts["recent"]["lower"] < counts["recent"]["upper"]
            past.add(card, at)
    assert wide > 100
    assert np.mean(held, axis=0).min() >= 0.93


def test_earlier_revisions_stay_in_the_counts_through_their_own_tokenizer():
    first = TIMED | {"tokenizer": "words", "width": 512}
    second = TIMED | {"revision": 2, "memory": "16KiB", "pane": "30s"}
    partition, at = OnePartition(settings_for({"cards": first}, ADD)), int(NOW * 1000)
    partition.counts_of([{"card": card, "at": at} for card in ("Visa", "visa", "other")])
    partition.crash(settings_for({"cards": second}, ADD))
    found = partition.counts_of([{"card": card, "at": at} for card in ("VISA", "VISA", "a b")])
    assert found == [dict.fromkeys(ADD, exact(count)) for count in (2, 3, 0)]


def test_a_count_from_a_view_has_earlier_revisions_too_and_tells_of_a_gap(tmp_path):
    first = {"format": "json", "field": "card", "windows": ["10m"]}
    service = Service(tmp_path, **first, tokenizer="words")
    service.send({"card": "Visa"}, {"card": "visa"})
    service.show()
    service.configure(**first, tokenizer="none", revision=2)
    service.shards[shard_id()].pass_gap(5, service.now)
    service.send({"card": "VISA"})
    service.show()
    add = {name: ADD[name] | {"sketch": "tokens"} for name in ("ever", "recent")}
    settings = settings_for({"tokens": service.sketch}, add)
    (found,) = OnePartition(settings, views=service.loader.views).counts_of([{"card": "VISA"}])
    assert [(count["estimate"], count["partial"]) for count in found.values()] == [(3, True)] * 2


def test_counts_that_may_lack_records_say_so():
    partition, at = OnePartition(settings_for({"cards": TIMED}, ADD)), int(NOW * 1000) - HOUR
    partition.counts.moved_at["cards"] = at
    (counts,) = partition.counts_of([{"card": "c", "at": at + 20 * MINUTE}])
    assert {name for name, count in counts.items() if count.get("partial")} == {"ever", "day"}
