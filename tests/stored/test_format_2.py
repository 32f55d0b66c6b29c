"""What format 2 stored must open for ever. Never make these samples again: add new ones.

Both hold one partition of the sketch below, which had counted each of SNAPSHOTS at NOW. They have
a base with panes of three steps, a sealed segment of the journal, and entries in the manifest.
"""

import base64
import json
from collections import Counter
from datetime import timedelta

from streamproc.admin.reports import read_status, read_view
from streamproc.settings import SketchSettings
from streamproc.shards.partition import Partition, PartitionState
from streamproc.worker.checkpointing.changelog import Changelog
from tests.shards.building import NOW, counters, shard_id
from tests.stored.test_format_1 import HERE, restore
from tests.views.group import Group

SKETCH = {
    **{"width": 32, "depth": 2, "window_width": 8, "windows": ["5m"], "history": "30d"},
    **{"format": "json", "field": "text", "count_field": "n", "group_by": "who"},
    "once_per_record": True,
}
DAY = 86400
SNAPSHOTS = [
    [(20 * DAY, "ann", "to be", 1), (3 * 3600, "bob", "or not", 2), (90, "ann", "Straße é", 1)],
    [(2 * DAY, "bob", f"sealed{n % 3}", 1) for n in range(120)],
    [(30, "ann", "be quick", 5), (40 * DAY, "bob", "late", 1)],
]
"""Each record's age, group, text and weight."""


def dated(records):
    return [(NOW - age, json.dumps({"who": w, "text": t, "n": n})) for age, w, t, n in records]


def check(view, records):
    def lines(age):
        return [text for own, _, text, n in records if own < age for _ in range(n)]

    shape = SketchSettings(**SKETCH)
    assert view.sketch.counters.tolist() == counters(shape, lines(99 * DAY))
    assert view.records == len(records)
    for days in (1, 5, 30):
        past = view.history.span(view.as_of - timedelta(days), view.as_of)
        assert past.sketch.counters.tolist() == counters(shape, lines(days * DAY), 8)
    totals = Counter()
    for _, who, text, n in records:
        totals[who.encode()] += n * len(text.split())
    assert {group.name: group.total for group in view.groups.listing()} == totals


def check_that_counting_goes_on(group):
    more = [(10, "cy", "and more", 3)]
    group.count(shard_id(), dated(more))
    group.snapshot()
    assert group.publish()
    check(group.view(), [record for records in (*SNAPSHOTS, more) for record in records])


def test_the_database(tmp_path):
    restore(tmp_path, "database-0002.sql")
    group = Group(tmp_path, NOW, **SKETCH)
    check(read_view(group.settings, "tokens"), [r for records in SNAPSHOTS for r in records])
    assert read_status(group.settings).sketches["tokens"].tally.late == 1
    group.crash(shard_id())
    check_that_counting_goes_on(group)


def test_the_changelog(tmp_path):
    group = Group(tmp_path, NOW, **SKETCH)
    records = json.loads((HERE / "changelog-2.json").read_text(encoding="utf-8"))
    table = {key.encode(): base64.b64decode(value) for key, value in records.items()}
    state = PartitionState(Partition("tokens", 0), group.settings.sketches)
    Changelog(group.settings).restore({"tokens": table}, {state.id: state}, ())
    group.shards = state.shards
    check_that_counting_goes_on(group)
