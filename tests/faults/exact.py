"""The check that ends every fault: the stored views against the ledger."""

import numpy as np

from streamproc.admin.reports import read_sketch, read_status


class OvercountError(Exception):
    """Not an AssertionError, as no amount of waiting may excuse it."""


def is_exact(settings, name, ledger, since):
    """Asserts that the views, as summed after `since`, hold the ledger and nothing else."""
    sketch = settings.sketches[name]
    status = read_status(settings).sketches[name]
    for window in (None, *sketch.windows):
        found, expected = read_sketch(settings, name, window), ledger.sketch(sketch, window)
        where = f"{window or 'all time'}: {found.total} tokens counted of {expected.total}"
        if (found.counters > expected.counters).any():
            raise OvercountError(where)
        assert np.array_equal(found.counters, expected.counters), where
        _check_heavy_tokens(found, ledger.counts(window))
    assert status.tally == ledger.tally(windowed=bool(sketch.windows))
    assert status.lag == 0
    assert status.as_of > since
    return True


def _check_heavy_tokens(sketch, counts):
    listed = [token.decode() for token in sketch.candidates()]
    assert len(listed) == len(set(listed))
    assert {t for t, count in counts.items() if count > sketch.top_floor} <= set(listed)
    assert set(listed) <= counts.keys()
