"""A sketch whose settings change keeps its counts, in every kind of answer."""

import json
import random
from collections import Counter

import numpy as np
import pytest

from estimators import Sketch
from estimators.compare.combined import Combined
from streamproc.admin.reports import read_status
from streamproc.alerts.conditions import rule_for
from streamproc.errors import IncompatibleError
from streamproc.settings import SketchSettings
from streamproc.shards import accumulator
from streamproc.shards.definition import require_compatible
from streamproc.shards.shard import Shard
from tests.queries.service import Service, counts, moment
from tests.shards.building import checkpoint_of, feed, shard_id

HOUR, DAY = 3600, 86400
TIMES = {"windows": ["5m"], "history": "30d"}
PLAIN = {"width": 4096, "window_width": 1024, **TIMES}
GROUPED = {"format": "json", "field": "t", "group_by": "g"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"width": 128}, "width is 128 in the settings but 65536 as stored. To change them and "
         "keep the counts, add `revision = 2` to [sketches.t]"),
        ({"seed": 1, "revision": 2}, "No revision can change seed"),
        ({"count_field": "n", "revision": 2}, "No revision can change count_field"),
        ({"once_per_record": True, "revision": 2}, "No revision can change once_per_record"),
        ({"group_by": "g"}, "No revision can change group_by"),
    ],
)  # fmt: skip
def test_a_change_that_cannot_keep_the_counts_is_refused(changes, words):
    old = SketchSettings(format="json", field="t")
    with pytest.raises(IncompatibleError) as caught:
        require_compatible("t", old.definition, old.replace(**changes).definition)
    assert words in str(caught.value)


def test_older_settings_are_refused_and_told_how_to_go_back(tmp_path):
    service = Service(tmp_path, revision=2)
    service.send("a")
    service.show()
    with pytest.raises(IncompatibleError, match=r"moved on to revision 2.*`revision = 3`"):
        service.configure(width=4096)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_every_answer_is_exact_through_any_run_of_changes(tmp_path, monkeypatch, seed):
    """Some shards are stored anew before the leader looks, and some are not."""
    monkeypatch.setattr(accumulator, "_SMALLEST_ENTRY_LIMIT", 64)
    rng, revision, size = random.Random(seed), 1, {"width": 4096}
    service, events = Service(tmp_path, **TIMES, **GROUPED), []
    service.configure(**size, **TIMES, **GROUPED)
    for _ in range(9):
        if rng.random() < 0.5:
            revision += 1
            size = rng.choice([{"width": 2048}, {"width": 4096, "depth": 3}, {"memory": "16KiB"}])
        panes = {"pane": rng.choice(["1m", "20s", "5m"])}
        panes |= rng.choice(
            [{"window_memory": "8KiB"}, {} if "memory" in size else {"window_width": 512}]
        )
        service.configure(revision=revision, **size, **panes, **TIMES, **GROUPED)
        service.now += rng.choice([7, 400, 3 * HOUR, 3 * DAY])
        for _ in range(2):
            id = shard_id(rng.randrange(2))
            new = [
                (service.now - rng.choice([1, 200, HOUR, DAY]), f"w{rng.randrange(4)}", f"g{n % 2}")
                for n in range(rng.choice([1, 12]))
            ]
            service.count(id, [(at, json.dumps({"t": t, "g": g})) for at, t, g in new])
            service.snapshot([id])
            events += new
            assert service.publish()
        check(service, events, rng)
    stored = read_status(service.settings).sketches["tokens"]
    assert (stored.total, stored.revision) == (len(events), revision)


def check(service, events, rng):
    def exact(span, group):
        start, end = (span.start.timestamp(), span.end.timestamp()) if span else (0, service.now)
        return Counter(t for at, t, g in events if start <= at < end and group in (None, g))

    age = rng.choice([600, 5 * HOUR, 9 * DAY])
    for asked in ({}, {"window": "5m"}, {"start": f"-{age}s", "end": f"-{age // 7}s"}):
        for group in (None, "g0"):
            reply = service.ask(top=9, group=group, **asked)
            assert (counts(reply), reply.complete) == (exact(reply.span, group), True)
            assert reply.total == exact(reply.span, group).total()
        listed = service.ask(groups=5, **asked)
        assert counts(listed) == +Counter({g: exact(listed.span, g).total() for g in ("g0", "g1")})
    reply = service.ask(tokens=["w0", "w1"], sum=True, start=f"-{age}s", step=f"{age // 4}s")
    for point, both in zip(reply.results[0].series, reply.sum.series, strict=True):
        true = exact(point, None)
        assert (point.estimate, both.estimate) == (true["w0"], true["w0"] + true["w1"])
    assert sum(point.estimate for point in reply.sum.series) == reply.sum.estimate


def test_a_queried_token_goes_through_each_revisions_tokenizer(tmp_path):
    service = Service(tmp_path, **PLAIN)
    service.send("Whale Whale whale sea-dog the")
    service.show()
    service.configure(revision=2, tokenizer="words", stop_words=["the"], **PLAIN)
    service.loader.load()
    assert counts(service.ask(tokens=["Whale"])) == {"Whale": 2}  # before any new view
    service.send("WHALE whale, the sea-dog")
    service.show()
    for asked in ({}, {"window": "5m"}):
        reply = service.ask(tokens=["Whale", "whale", "sea-dog", "dog", "the"], sum=True, **asked)
        assert counts(reply) == {"Whale": 4, "whale": 3, "sea-dog": 1, "dog": 1, "the": 1}
        assert reply.sum.estimate == 8  # revision 2's whales count once
    assert service.ask(tokens=["two words"]).results[0].error.code == "bad_token"
    assert "several spellings" in service.ask(top=3).warning
    first, second = read_status(service.settings).sketches["tokens"].revisions
    assert (first.revision, second.revision, second.since) == (1, 2, moment(service.now))
    assert "tokenizer: 'whitespace' -> 'words'" in second.changes


def test_rises_and_alerts_see_both_revisions(tmp_path):
    service = Service(tmp_path, **PLAIN)
    service.send(*["calm other"] * 500, "hot", ago=2 * HOUR)
    service.send(*["hot calm"] * 60, ago=30)
    service.show()
    service.configure(revision=2, memory="16KiB", **TIMES)
    service.send(*["hot calm"] * 60, ago=1)
    service.show()
    risen = service.ask(top=5, window="5m", against="24h")
    assert (counts(risen), risen.against_total) == ({"hot": 120}, 1001)
    settings = service.settings.replace(alerts={"a": {"window": "5m", "rate": "100/5m"}})
    verdict = rule_for("a", settings).judge(service.loader.views, [], *[moment(service.now)] * 2)
    assert verdict.tokens["hot"].is_past


def test_a_worker_of_the_old_revision_that_read_further_loses_no_record(tmp_path):
    service = Service(tmp_path, **PLAIN)
    service.send("a")
    service.show()
    old_settings = service.sketch
    old = Shard.restore(service.store.load(shard_id()), old_settings)
    service.configure(revision=2, width=512, **TIMES)
    service.send("a")
    service.show()
    service.store.save([checkpoint_of(feed(old, old_settings, ["a", "a"]), service.now)])
    service.crash(shard_id())
    service.send("a")
    service.show()
    assert counts(service.ask(tokens=["a"])) == {"a": 4}


@pytest.mark.parametrize("population", ["stream", "vocabulary"])
def test_the_interval_of_a_sum_of_crowded_sketches_holds(population):
    rng = np.random.default_rng(0)
    stream = rng.zipf(1.2, 120_000)
    parts = [Sketch(512, top=64), Sketch(1024, top=64), Sketch(memory="4KiB", top=64)]
    for part, tokens in zip(parts, np.split(stream, 3), strict=True):
        part.update(tokens)
    distinct, exact = np.unique(stream, return_counts=True)
    chosen = rng.choice(len(exact), 600, p=exact / exact.sum() if population == "stream" else None)
    fitted = Combined(parts).fit(population=population)
    summary, exact = fitted.summarize(distinct[chosen]), exact[chosen]
    assert np.mean((summary.lower <= exact) & (exact <= summary.upper)) >= 0.94
    assert np.mean(summary.upper - summary.lower) < np.mean(summary.count_min - exact)
