"""The check that ends every fault: the stored views against the ledger."""

from datetime import timedelta

import numpy as np

from streamproc.admin.reports import read_status, read_view
from tests.faults.ledger import HOUR, WINDOWS, sketch_of

PAST = [(36 * HOUR, 6 * HOUR), (14 * 24 * HOUR, 36 * HOUR)]
"""Spans of a history, by the ages of their ends."""


class OvercountError(Exception):
    """Not an AssertionError, as no amount of waiting may excuse it."""


def is_exact(settings, name, ledger, since):
    """Asserts that the views, as summed after `since`, hold the ledger and nothing else."""
    sketch = settings.sketches[name]
    status, whole = read_status(settings).sketches[name], read_view(settings, name)
    _check(whole, ledger.counts(), "all time")
    spans = [(WINDOWS[window], 0) for window in sketch.windows]
    for oldest, newest in spans + (PAST if sketch.history else []):
        start, end = (whole.as_of - timedelta(seconds=age) for age in (oldest, newest))
        found = whole.history.span(start, end)
        _check(found, ledger.aged(newest, oldest), f"{oldest} to {newest} s ago")
    reach = max([sketch.history_seconds or 0, *sketch.window_seconds.values()])
    assert status.tally == ledger.tally(reach)
    assert status.lag == 0
    assert status.as_of > since
    return True


def _check(view, counts, span):
    found = view.counts()
    where = f"{span}: {found.total} tokens counted of {counts.total()}"
    if found.total > counts.total():
        raise OvercountError(where)
    if view.parts[0] is not view or view.earlier:
        _check_revisions(view, counts, where)
    elif getattr(found, "memory", None):
        _check_bounds(found, counts, where)
    else:
        expected = sketch_of(counts, found).counters
        if (found.counters > expected).any():
            raise OvercountError(where)
        assert np.array_equal(found.counters, expected), where
    if view.groups is not None:  # each record of the ledger has one group
        assert sum(part.groups.total for part in view.parts) == found.total, where
    _check_heavy_tokens(found, counts)


def _check_revisions(view, counts, where):
    """Nobody knows where a revision began. The bounds are exact unless a slow run adds tokens."""
    assert view.total == counts.total(), where
    least, most = np.sum([part.sketch.bounds(list(counts)) for part in view.parts], axis=0)
    true = np.array(list(counts.values()))
    assert ((least <= true) & (true <= most)).all(), where
    assert view.counts().top_floor or (least == most).all(), where


def _check_bounds(sketch, counts, where):
    """Its state depends on the order of its merges, but it loses and doubles nothing."""
    assert sketch.total == counts.total(), where
    at_most = sketch.estimate(list(counts), "cms").count_min
    assert (at_most >= np.array(list(counts.values()))).all(), where


def _check_heavy_tokens(sketch, counts):
    listed = [token.decode() for token in sketch.candidates()]
    assert len(listed) == len(set(listed))
    assert {t for t, count in counts.items() if count > sketch.top_floor} <= set(listed)
    assert set(listed) <= counts.keys()
