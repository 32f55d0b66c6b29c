"""Events with their counts as of each event. Nothing here needs a broker or a database."""

from streamproc.enrichment.enricher import Enricher, PartitionCounts
from streamproc.enrichment.events import Enriched

__all__ = ["Enriched", "Enricher", "PartitionCounts"]
