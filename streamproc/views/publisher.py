"""The leader's work at each snapshot: sums the shards in SQL, and stores the sum."""

import time
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

import sqlalchemy as sa

from streamproc.kafka.cluster import ClusterMetadata
from streamproc.settings import Settings
from streamproc.shards.checkpoint import Manifest, ShardId
from streamproc.shards.contents import Contents, TableOfContents
from streamproc.shards.definition import require_compatible, revision_of
from streamproc.shards.layout import Layout
from streamproc.shards.panes import EVERY_STEP
from streamproc.shards.parts import DamagedError, digest_of
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.registry import Registration
from streamproc.storage.views import Draft, Head, SketchSummary, ViewStore
from streamproc.views.publication import Publication
from streamproc.views.summary import is_live, summarize_shards, topics_of
from streamproc.views.summing import DamagedShardError, Summer

_REST, _LONGEST_REST = 30, 10.0
"""During a backlog, seconds of rest for each that a view took. Loading it costs as much again."""


class _Progress(NamedTuple):
    """The digest and the parts of a stored sum, and the summer that can continue it."""

    digest: str
    toc: TableOfContents | None
    summer: Summer


class Publisher:
    """Keeps each sketch's stored sum up to date with its stored shards.

    The leader calls `publish` after each snapshot, and it blocks. It goes on from the stored sum,
    whoever wrote that, and of two publishers at once only the first succeeds.
    """

    def __init__(
        self,
        settings: Settings,
        database: Database,
        registrations: Mapping[str, Registration],
        clock: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        self.stored_partitions: dict[str, int] = {}
        """By topic, how many partitions have had a shard."""
        self._settings, self._db, self._registrations = settings, database, registrations
        self._checkpoints, self._views = CheckpointStore(database), ViewStore(database)
        self._clock, self._wall_clock = clock, wall_clock
        self._held_since: dict[str, float] = {}
        self._progress: dict[str, _Progress] = {}
        self._rests_for: dict[str, float] = {}

    def publish(self, metadata: ClusterMetadata) -> bool:
        """Returns False if some sum was not stored, so that the caller tries again soon."""
        stored = [self._publish(name, metadata) for name in self._settings.sketches]
        return all(stored)

    def _publish(self, name: str, metadata: ClusterMetadata) -> bool:
        # The time is taken before the reading, so that the view has all that was stored by then.
        as_of, started = datetime.fromtimestamp(self._wall_clock(), UTC), time.thread_time()
        try:
            with self._db.reading() as connection:
                stored = self._checkpoints.of_sketch(connection, name)
                head = self._views.heads(connection).get(ViewKey(name))
                self._note_partitions(stored)
                if self._holds_back(name, self._is_partial(name, stored, head, metadata)):
                    return False
                began = self._registrations[name].began
                summary = summarize_shards(self._settings, name, stored, metadata, as_of, began)
                if head and self._rests(name, head, summary, as_of):
                    return True
                progress = self._resume(connection, name, head, self._layout(name, stored))
                draft = self._draft(connection, name, stored, progress, summary, metadata, as_of)
        except DamagedShardError as damaged:
            self._checkpoints.mark_damaged(damaged.manifest)
            return False
        if published := self._views.publish(name, draft, as_of, head):
            toc = draft.contents.toc
            self._progress[name] = _Progress(digest_of(draft.data), toc, progress.summer)
        self._rests_for[name] = min(_REST * (time.thread_time() - started), _LONGEST_REST)
        return published

    def _rests(self, name: str, head: Head, summary: SketchSummary, now: datetime) -> bool:
        """While more than a snapshot's worth of records waits, counting them comes first."""
        age = (now - head.as_of).total_seconds()
        counted = summary.tally.records - head.summary.tally.records
        is_behind = summary.lag * age > counted * self._settings.snapshot_interval > 0
        return is_behind and age < self._rests_for.get(name, 0)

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
        metadata: ClusterMetadata,
    ) -> bool:
        """Whether some owner has yet to write a shard again, as after a wipe."""
        manifests = list(filter(None, stored.values()))
        if len(manifests) < len(stored):
            return True
        if head:
            return sum(manifest.tokens for manifest in manifests) < head.total
        present = {(shard.topic, shard.partition) for shard in stored}
        topics = topics_of(self._settings, name, metadata)
        return any(not present.issuperset(metadata.partitions(topic)) for topic in topics)

    def _holds_back(self, name: str, is_partial: bool) -> bool:
        """Whether to keep the old view while shards are missing, as long as a takeover lasts."""
        if not is_partial:
            self._held_since.pop(name, None)
            return False
        since = self._held_since.setdefault(name, self._clock())
        return self._clock() - since < self._settings.session_timeout + 10

    def _layout(self, name: str, stored: Mapping[ShardId, Manifest | None]) -> Layout:
        """Raises IncompatibleError if some shard was counted under settings that conflict."""
        sketch, manifests = self._settings.sketches[name], filter(None, stored.values())
        definitions = [d for manifest in manifests for d in manifest.definitions]
        layout = Layout.of(sketch, summed=True, stored=definitions)
        known = {revision_of(definition): definition for definition in layout.earlier}
        for definition in definitions:
            wanted = known.get(revision_of(definition), layout.definition)
            if definition != wanted:
                require_compatible(name, definition, wanted)
        for definition in layout.earlier:
            require_compatible(name, definition, layout.definition)
        return layout

    def _resume(
        self, connection: sa.Connection, name: str, head: Head | None, layout: Layout
    ) -> _Progress:
        """The sum to go on from: ours if it is the stored one, else the stored one, else none.

        Ours is taken out of `_progress`, so that a failure cannot leave it there half updated.
        """
        progress = self._progress.pop(name, None)
        if head and progress and (head.digest, layout) == (progress.digest, progress.summer.layout):
            return progress
        try:
            if head and head.digest:
                old = Publication.from_bytes(self._views.data(connection, ViewKey(name)))
                if old.layout == layout:
                    parts = self._views.parts(connection, name)
                    parts.read_all()
                    contents = Contents.assemble(old.toc, parts.find)
                    summer = Summer(layout, contents, old.members, head.total)
                    return _Progress(head.digest, old.toc, summer)
        except DamagedError:  # the sum is damaged, or in format 1
            pass
        return _Progress("", None, Summer.empty(layout))

    def _draft(
        self,
        connection: sa.Connection,
        name: str,
        stored: Mapping[ShardId, Manifest | None],
        progress: _Progress,
        summary: SketchSummary,
        metadata: ClusterMetadata,
        as_of: datetime,
    ) -> Draft:
        sketch, registration = self._settings.sketches[name], self._registrations[name]
        layout, now = progress.summer.layout, as_of.timestamp()
        manifests = sorted(filter(None, stored.values()), key=lambda manifest: manifest.shard)
        live = {shard for shard in stored if is_live(shard, metadata)}
        read = partial(self._checkpoints.parts_of, connection)
        contents = progress.summer.advance(manifests, live, read, now)
        publication = Publication(
            layout.definition,
            layout.panes,
            *_horizon(layout, registration, manifests, now),
            contents.toc,
            b"".join(sorted(progress.summer.members)),
            layout.earlier,
            registration.stop_words if layout.earlier else {},
        )
        return Draft(
            sum(manifest.tokens for manifest in manifests),
            summary,
            publication.to_bytes(),
            contents,
            progress.toc,
            sketch.windows,
        )


def _horizon(
    layout: Layout, registration: Registration, manifests: Sequence[Manifest], now: float
) -> tuple[float, dict[int, float]]:
    """From when all shards have their panes, in seconds: in any tier, and in each.

    It leaves out the times that have expired anyway, so that an idle sum is not stored anew.
    """
    if layout.panes is None:
        return 0.0, {}
    latest, expired = registration.horizon, layout.panes.horizon({}, now)
    for manifest in manifests:
        for step, at in manifest.horizon:
            latest[step] = max(at, latest.get(step, 0))
    later = {step: at / 1000 for step, at in sorted(latest.items()) if at > expired.get(step, 0)}
    return later.pop(EVERY_STEP, 0.0), later
