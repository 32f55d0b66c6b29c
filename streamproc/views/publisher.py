"""The leader's work at each snapshot: sums the shards in SQL, and stores the views."""

import time
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import partial

import sqlalchemy as sa

from estimators import Sketch
from streamproc.kafka.cluster import Survey
from streamproc.settings import Settings
from streamproc.shards.checkpoint import DamagedError, Manifest, Part, ShardId, require_same
from streamproc.shards.panes import Panes
from streamproc.shards.shard import empty_sketch, open_sketch
from streamproc.status import Tally
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.registry import Registration
from streamproc.storage.views import Census, Draft, Head, ViewStore
from streamproc.views import summing
from streamproc.views.view import view_keys


class _DamagedPartError(Exception):
    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest


class Publisher:
    def __init__(
        self, settings: Settings, database: Database, registrations: Mapping[str, Registration]
    ) -> None:
        self.stored_partitions: dict[str, int] = {}
        """By topic, how many partitions have had a shard."""
        self._settings, self._db, self._registrations = settings, database, registrations
        self._checkpoints, self._views = CheckpointStore(database), ViewStore(database)
        self._held_since: dict[str, float] = {}
        self._summers = {
            key: summing.Summer(
                partial(empty_sketch, settings.sketches[key.sketch], pane=key.window is not None)
            )
            for key in view_keys(settings)
        }

    def publish(self, survey: Survey) -> bool:
        """Returns False if it held a view back, which is then worth trying again soon."""
        stored = [self._publish(name, survey) for name in self._settings.sketches]
        return all(stored)

    def _publish(self, name: str, survey: Survey) -> bool:
        as_of = datetime.now(UTC)  # first, so that the view has all that was stored by then
        try:
            with self._db.reading() as connection:
                stored = self._checkpoints.of_sketch(connection, name)
                heads = self._views.heads(connection)
                head = heads.get(ViewKey(name))
                self._note_partitions(stored)
                if self._holds_back(name, self._is_partial(name, stored, head, survey)):
                    return False
                drafts = self._draft(connection, name, stored, heads, survey, as_of.timestamp())
        except _DamagedPartError as damaged:
            self._checkpoints.mark_damaged(damaged.manifest)
            return False
        return self._views.publish(name, drafts, as_of, head.version if head else None)

    def _note_partitions(self, stored: Mapping[ShardId, object]) -> None:
        sizes = dict(self.stored_partitions)
        for shard in stored:
            sizes[shard.topic] = max(sizes.get(shard.topic, 0), shard.partition + 1)
        self.stored_partitions = sizes

    def _is_partial(
        self,
        name: str,
        stored: Mapping[ShardId, Manifest | None],
        head: Head | None,
        survey: Survey,
    ) -> bool:
        """Whether some owner has yet to write a shard again, as after a wipe."""
        manifests = list(filter(None, stored.values()))
        if len(manifests) < len(stored):
            return True
        if head:
            return sum(manifest.tokens for manifest in manifests) < head.total
        present = {(shard.topic, shard.partition) for shard in stored}
        topics = self._settings.sketches[name].topics
        return any(not present.issuperset(survey.partitions(topic)) for topic in topics)

    def _holds_back(self, name: str, is_partial: bool) -> bool:
        """An older view is better than a partial one, until any dead owner has a successor."""
        if not is_partial:
            self._held_since.pop(name, None)
            return False
        since = self._held_since.setdefault(name, time.monotonic())
        return time.monotonic() - since < self._settings.session_timeout + 10

    def _draft(
        self,
        connection: sa.Connection,
        name: str,
        stored: Mapping[ShardId, Manifest | None],
        heads: Mapping[ViewKey, Head],
        survey: Survey,
        now: float,
    ) -> dict[str | None, Draft]:
        settings = self._settings.sketches[name]
        manifests = sorted(filter(None, stored.values()), key=lambda manifest: manifest.shard)
        for manifest in manifests:
            require_same(name, manifest.definition, settings.definition)

        def draft(key: ViewKey, root: summing.Group, summary: Census) -> Draft:
            head = heads.get(key)
            if head and head.digest == root.digest:
                return Draft(head.total, head.digest, summary, None)
            sketch = self._summers[key].sum(root, partial(self._load, connection))
            return Draft(sketch.total, root.digest, summary, sketch.to_bytes())

        summary = _summary(settings.topics, stored, survey)
        drafts: dict[str | None, Draft] = {
            None: draft(ViewKey(name), summing.all_time(manifests), summary)
        }
        if panes := Panes.of(settings):
            for window, seconds in settings.window_seconds.items():
                indices = panes.covering(seconds, now)
                start = max(
                    indices.start * panes.step / 1000, self._registrations[name].panes_since
                )
                span = (
                    datetime.fromtimestamp(min(start, now), UTC),
                    datetime.fromtimestamp(now, UTC),
                )
                root = summing.window(manifests, panes, indices)
                drafts[window] = draft(ViewKey(name, window), root, Census(span=span))
        return drafts

    def _load(self, connection: sa.Connection, leaf: summing.Leaf) -> Sketch:
        stored = self._checkpoints.read_parts(connection, leaf.manifest.shard, [leaf.name])
        try:
            return open_sketch(Part.checked(leaf.name, leaf.digest, stored.get(leaf.name)).data)
        except DamagedError:
            raise _DamagedPartError(leaf.manifest) from None


def _summary(
    topics: list[str], stored: Mapping[ShardId, Manifest | None], survey: Survey
) -> Census:
    manifests = list(filter(None, stored.values()))
    reached = {
        (shard.topic, shard.partition): manifest.position.offset
        for shard, manifest in stored.items()
        # A prefix, for a shard that began before the cluster gave topic ids.
        if manifest and survey.incarnations.get(shard.topic, "").startswith(shard.incarnation)
    }
    lag = sum(
        max(0, offsets.stop - reached.get(partition, offsets.start))
        for partition, offsets in survey.offsets.items()
        if partition.topic in topics
    )
    problems = [
        f"the topic {topic} does not exist, or this worker may not see it"
        for topic in topics
        if topic not in survey.sizes
    ]
    problems += [
        f"the checkpoint of {shard} is damaged and has no copy, so the view lacks its counts"
        for shard, manifest in stored.items()
        if manifest is None
    ]
    tally = sum((manifest.tally for manifest in manifests), Tally())
    return Census(topics, None, tally, len(manifests), lag, problems)
