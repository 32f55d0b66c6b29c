"""One partition's shards and an enricher, with no broker."""

import json
import time

from streamproc.enrichment import Enricher
from streamproc.records.columns import ConsumedRecord, Records
from streamproc.settings import Settings
from streamproc.shards.shard import Shard, ShardId

NOW = time.time()
CARDS = {"topics": ["in"], "format": "json", "field": "card", "tokenizer": "none"}


def settings_for(sketches, add, **more):
    enrichment = {"topic": "in", "to": "out", "add": add} | more
    return Settings(sketches=sketches, enrichments={"e": enrichment})


class OnePartition:
    def __init__(self, settings, room=2**16, views=None):
        self.room, self.views, self.offset = room, views or {}, 0
        sketches = settings.sketches_on("in").items()
        self.shards = {n: Shard(ShardId(n, "in", 0, "c:t"), sketch) for n, sketch in sketches}
        self._begin(settings)

    def _begin(self, settings):
        self.settings, self.enricher = settings, Enricher(settings, "e", self.views)
        local = self.enricher.local_sketches(1)
        self.counts = self.enricher.partition_counts(local, self.room)

    def crash(self, settings=None):
        """Goes on from checkpoints, as another worker would."""
        settings = settings or self.settings
        self.shards = {
            name: Shard.restore(shard.capture(NOW, None).encode(), settings.sketches[name])
            for name, shard in self.shards.items()
        }
        self._begin(settings)

    def write(self, events, stamp=None):
        """Each is a record, or the bytes or the dict of a value."""
        start, self.offset = self.offset, self.offset + len(events)
        records = Records.of(_record(start + n, event, stamp) for n, event in enumerate(events))
        batches = {name: self.enricher.readers[name].read(records) for name in self.shards}
        self.counts.follow(self.shards, batches, start, self.offset, NOW)
        enriched = self.enricher.enrich(records, self.counts, batches, NOW)
        for name, shard in self.shards.items():
            shard.count(records, batches[name], self.offset, NOW)
        return enriched

    def counts_of(self, events, stamp=None):
        return [json.loads(value)["counts"] for value in self.write(events, stamp).values]


def _record(offset, event, stamp):
    if isinstance(event, ConsumedRecord):
        return event
    value = json.dumps(event).encode() if isinstance(event, dict) else event
    return ConsumedRecord(offset, stamp or int(NOW * 1000), 0, None, value, [])
