"""Further kinds of sketch for a pipeline to count beside its plain one, with their checks."""

import json
import threading
from collections import Counter
from datetime import datetime
from functools import partial

from tests.faults.exact import is_exact
from tests.faults.ledger import PANE, WINDOWS

GROUPS = ("acme", "bolt", "cask")
TOKENS = ("w1", "w2", "w3", "w50")
SKETCHES = {
    "small": {"memory": "32KiB", "windows": list(WINDOWS), "pane": PANE, "history": "30d"},
    "grouped": {"format": "json", "field": "text", "group_by": "tenant", "width": 8192},
}


def add_variety(pipeline):
    """A sketch sized by memory that keeps history, and one with groups. Call it before traffic.

    Records become JSON with spaces around the text, so that the other sketches see the same words.
    """
    ledger, traffic, groups = pipeline.ledger, pipeline.traffic, GroupLedger()
    words, add = traffic.text, ledger.add

    def text():
        chosen = words()
        return json.dumps({"tenant": GROUPS[len(chosen) % len(GROUPS)], "text": f" {chosen} "})

    def add_to_both(text, age=0):
        add(text, age)
        groups.add(text)

    traffic.text, ledger.add = text, add_to_both
    pipeline.others |= SKETCHES
    pipeline.checks += [
        lambda since: is_exact(pipeline.settings, "small", ledger, since),
        partial(_has_exact_groups, pipeline, groups),
    ]


class GroupLedger:
    def __init__(self):
        self._lock = threading.Lock()
        self.counts = {group: Counter() for group in GROUPS}

    def add(self, text):
        record = json.loads(text)
        with self._lock:
            self.counts[record["tenant"]].update(record["text"].split())


def _fresh(pipeline, path, since):
    reply = pipeline.workers[0].json(path)
    assert reply["as_of"], "no view yet"
    assert datetime.fromisoformat(reply["as_of"]) > since
    return reply


def _has_exact_groups(pipeline, ledger, since):
    """Each group has its exact total, and bounds that hold its tokens' counts."""
    reply = _fresh(pipeline, "/api/groups?sketch=grouped", since)
    totals = {group: counts.total() for group, counts in ledger.counts.items() if counts}
    assert {result["token"]: result["estimate"] for result in reply["results"]} == totals
    assert reply["total"] == sum(totals.values())
    asked = "&".join(f"token={token}" for token in TOKENS)
    for group in totals:
        found = _fresh(pipeline, f"/api/query?sketch=grouped&group={group}&{asked}", since)
        assert found["total"] == totals[group]
        for result in found["results"]:
            assert result["count_min"] >= ledger.counts[group][result["token"]]
    return True
