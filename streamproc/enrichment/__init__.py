"""Events with their counts as of each event. Nothing here needs a broker or a database."""

import numpy as np

from streamproc.enrichment.enricher import Enricher, PartitionCounts
from streamproc.enrichment.events import Enriched, Estimates, with_counts
from streamproc.enrichment.recent import RecentCounts
from streamproc.records.columns import ConsumedRecord, Records

__all__ = ["Enriched", "Enricher", "PartitionCounts"]


def warm_up() -> None:
    """Loads or compiles the loops."""
    one, spans = np.ones(1, np.int64), np.ones((1, 1), np.int64)
    RecentCounts().read_and_add(one.astype(np.uint64), one, one, one, spans, spans)
    records = Records.of([ConsumedRecord(0, 0, 0, None, b"{}", [])])
    with_counts(records, {"n": Estimates(np.ones((3, 1), np.int64)).spelled()})
