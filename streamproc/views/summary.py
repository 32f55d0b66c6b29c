"""What the shards' manifests say of a sketch as a whole: its tally, its lag and its problems."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from streamproc.kafka.cluster import ClusterMetadata
from streamproc.records.notes import advice
from streamproc.settings import Settings
from streamproc.shards.checkpoint import Manifest, ShardId
from streamproc.shards.definition import Definition, before, changes, revision_of
from streamproc.shards.lapses import Cause, condensed
from streamproc.status import Refusal, Revision, Tally
from streamproc.storage.views import SketchSummary

_REFUSALS_SHOW = timedelta(minutes=10)
_MOST_LAPSES = 16


def topics_of(settings: Settings, name: str, metadata: ClusterMetadata) -> list[str]:
    """The topics that the sketch names, and then those that its pattern matches."""
    named = settings.sketches[name].topics
    found = (
        t for t in sorted(metadata.sizes) if t not in named and name in settings.sketches_on(t)
    )
    return [*named, *found]


def is_live(shard: ShardId, metadata: ClusterMetadata) -> bool:
    """Whether the shard's topic still exists, and has not been deleted and created again."""
    # A shard that began before the cluster gave topic ids has only the cluster's id: a prefix.
    return metadata.incarnations.get(shard.topic, "").startswith(shard.incarnation)


def summarize_shards(
    settings: Settings,
    name: str,
    stored: Mapping[ShardId, Manifest | None],
    metadata: ClusterMetadata,
    now: datetime,
    began: Mapping[int, float],
) -> SketchSummary:
    sketch, replay = settings.sketches[name], settings.replay_topic(name)
    manifests, topics = list(filter(None, stored.values())), topics_of(settings, name, metadata)
    reached = {
        (m.shard.topic, m.shard.partition): m.position.offset
        for m in manifests
        if is_live(m.shard, metadata)
    }
    lag = sum(
        max(0, offsets.stop - reached.get(partition, offsets.start))
        for partition, offsets in metadata.offsets.items()
        if partition.topic in topics
    )
    tally, notes = sum((manifest.tally for manifest in manifests), Tally()), Counter[str]()
    for manifest in manifests:
        notes.update(manifest.notes)
    refusal = max(filter(None, (m.refusal for m in manifests)), key=lambda r: r.at, default=None)
    replayed = sum(m.tally.records for m in manifests if m.shard.topic == replay)
    shown = [topic for topic in topics if topic != replay]
    problems = _missing(shown, sketch.topic_pattern, metadata) + [
        f"the checkpoint of {shard} is damaged and has no copy, so the view lacks its counts"
        for shard, manifest in stored.items()
        if manifest is None
    ]
    is_empty, pending = (
        not any(manifest.tokens for manifest in manifests),
        tally.dead_letters - replayed,
    )
    if refusal and pending > 0 and (is_empty or now - refusal.at < _REFUSALS_SHOW):
        problems.append(_refused(name, pending, refusal))
    sentences = advice(notes, tally.records, sketch)
    lapses = [lapse for manifest in manifests for lapse in manifest.lapses]
    stored_definitions = (d for manifest in manifests for d in manifest.definitions)
    definitions = [*before(sketch.definition, stored_definitions), sketch.definition]
    return SketchSummary(
        shown, None, tally, len(manifests), lag, problems, sentences, refusal, replayed,
        sketch.history, _revisions(definitions, began),
        condensed(lapses, round(now.timestamp() * 1000), _MOST_LAPSES),
        _beginning([manifest for manifest in manifests if manifest.shard.topic != replay]),
        0 if is_empty else max(manifest.newest for manifest in manifests) or None,
    )  # fmt: skip


def _revisions(definitions: Sequence[Definition], began: Mapping[int, float]) -> list[Revision]:
    revisions = []
    for old, new in zip([definitions[0], *definitions], definitions, strict=False):
        time = began.get(revision_of(new))
        since = None if time is None else datetime.fromtimestamp(time, UTC)
        changed = [f"{key}: {old.get(key)!r} -> {new.get(key)!r}" for key in changes(old, new)]
        revisions.append(Revision(revision_of(new), since, changed))
    return revisions


def _beginning(manifests: Sequence[Manifest]) -> datetime | None:
    """The earliest time at which a shard began, if none began at its partition's first record."""
    ends = [
        max((lapse.end for lapse in manifest.lapses if lapse.cause is Cause.UNREAD), default=0)
        for manifest in manifests
        if manifest.position.offset
    ]
    return datetime.fromtimestamp(min(ends) / 1000, UTC) if ends and min(ends) > 0 else None


def _missing(topics: list[str], pattern: str | None, metadata: ClusterMetadata) -> list[str]:
    if not topics:
        return [f"no topic that this worker may see matches topic_pattern = {pattern!r}"]
    return [
        f"the topic {topic} does not exist, or this worker may not see it"
        for topic in topics
        if topic not in metadata.sizes
    ]


def _refused(name: str, pending: int, refusal: Refusal) -> str:
    records, them = ("1 record", "it") if pending == 1 else (f"{pending:,} records", "them")
    return (
        f"{records} could not be read; the latest: {refusal.message.rstrip('.')}. "
        f"Once that is mended, `streamproc replay {name}` counts {them}"
    )
