"""What format 3 stored must open for ever. Never make these samples again: add new ones.

Both hold one partition, which began at offset 7. Revision 1 counted the first of format 2's
SNAPSHOTS at NOW, and revision 2, with another size and other panes, counted the other two.
"""

import base64
import json
from collections import Counter

import pytest

from streamproc.admin.reports import read_status
from streamproc.shards.partition import Partition, PartitionState
from streamproc.worker.checkpointing.changelog import Changelog
from tests.queries.service import Service, counts
from tests.shards.building import NOW, shard_id
from tests.stored.test_format_1 import AGES, HERE, restore
from tests.stored.test_format_2 import DAY, SKETCH, SNAPSHOTS, dated

PACKED = {"memory": "1KiB", "width": None, "depth": None, "window_width": None}
SECOND = SKETCH | PACKED | {"revision": 2, "pane": "30s"}
RECORDS = [record for records in SNAPSHOTS for record in records]


def check(service, records):
    for days in (None, 1, 5, 30):
        for group in (None, "bob"):
            true = Counter()
            for age, who, text, n in records:
                if age < (days or 99) * DAY and group in (None, who):
                    true.update(dict.fromkeys(text.split(), n))
            assert counts(service.ask(top=20, group=group, start=days and f"-{days}d")) == true


def check_that_counting_goes_on(service):
    more = [(10, "cy", "and more", 3)]
    service.count(shard_id(), dated(more))
    service.snapshot()
    assert service.publish()
    check(service, [*RECORDS, *more])


def test_the_database(tmp_path):
    restore(tmp_path, "database-0002-format-3.sql")
    service = Service(tmp_path, NOW, **SECOND)
    service.loader.load()
    check(service, RECORDS)
    status = read_status(service.settings).sketches["tokens"]
    assert [one.revision for one in status.revisions] == [1, 2]
    assert [gap.cause for gap in status.gaps] == ["unread"]
    service.crash(shard_id())
    check_that_counting_goes_on(service)


def test_the_changelog(tmp_path):
    service = Service(tmp_path, NOW, **SECOND)
    records = json.loads((HERE / "changelog-3.json").read_text(encoding="utf-8"))
    table = {key.encode(): base64.b64decode(value) for key, value in records.items()}
    state = PartitionState(Partition("tokens", 0), service.settings.sketches)
    Changelog(service.settings).restore({"tokens": table}, {state.id: state}, ())
    service.shards = state.shards
    check_that_counting_goes_on(service)


@pytest.mark.parametrize("owner_first", [False, True])
def test_a_revision_may_come_with_the_upgrade_from_either_release(tmp_path, owner_first):
    def upgraded(sample, **sketch):
        (folder := tmp_path / sample).mkdir()
        restore(folder, sample)
        service = Service(folder, NOW, **sketch)
        service.crash(shard_id())
        if owner_first:
            service.snapshot()
        assert service.publish()
        return service

    check_that_counting_goes_on(upgraded("database-0002.sql", **SECOND))
    first = upgraded("database-0001-day.sql", **PACKED, windows=["5m", "24h"], revision=2)
    totals = [first.ask(tokens=["any"], window=window).total for window in (None, "24h", "5m")]
    assert totals == [2 * len(AGES), 2 * len(AGES), 2]
