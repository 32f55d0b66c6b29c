"""The status of the whole service, from the heads of its views and its workers' heartbeats."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from msgspec import UNSET
from msgspec.structs import replace

from streamproc.settings import Settings
from streamproc.settings.checks import to_seconds
from streamproc.shards.definition import Definition, revision_of
from streamproc.shards.lapses import Lapse
from streamproc.shards.panes import Panes
from streamproc.status import EnrichmentStatus, Gap, SketchStatus, Status, WorkerStatus
from streamproc.storage.keys import ViewKey
from streamproc.storage.views import Head
from streamproc.views.view import View


def build_status(
    settings: Settings,
    definitions: Mapping[str, Definition],
    heads: Mapping[ViewKey, Head],
    workers: Sequence[WorkerStatus],
    problems: Sequence[str] = (),
    views: Mapping[ViewKey, View] | None = None,
) -> Status:
    """The status. With `views` it also has the groups, the records and the oldest time."""
    sketches = {name: _sketch(settings, name, d, heads) for name, d in definitions.items()}
    running, enrichments = alive(settings, workers), dict[str, EnrichmentStatus]()
    for own in (own for worker in running for own in worker.enrichments):
        others = enrichments.get(own.name)
        enrichments[own.name] = others + own if others else replace(own, keys=UNSET)
    return Status(
        app_id=settings.app_id,
        now=datetime.now(UTC),
        snapshot_interval=settings.snapshot_interval,
        sketches={name: _with(s, (views or {}).get(ViewKey(name))) for name, s in sketches.items()},
        workers=[replace(worker, enrichments=[]) for worker in running],
        problems=list(problems),
        enrichments=list(enrichments.values()),
    )


def alive(settings: Settings, workers: Sequence[WorkerStatus]) -> list[WorkerStatus]:
    """The workers with a recent heartbeat. Of several that claim to lead, the newest does."""
    patience = timedelta(seconds=settings.session_timeout + 2 * settings.snapshot_interval)
    recent = [worker for worker in workers if datetime.now(UTC) - worker.seen < patience]
    leader = max((w for w in recent if w.leader), key=lambda w: w.seen, default=None)
    return [replace(worker, leader=worker is leader) for worker in recent]


def _sketch(
    settings: Settings, name: str, definition: Definition, heads: Mapping[ViewKey, Head]
) -> SketchStatus:
    own = {key.window: head for key, head in heads.items() if key.sketch == name}
    declared = settings.sketches.get(name)
    status = SketchStatus(
        name=name,
        topics=declared.topics if declared else [],
        width=int(definition["width"] or 0),
        depth=int(definition["depth"] or 0),
        tokenizer=str(definition["tokenizer"]),
        windows=declared.windows if declared else [],
        memory=int(definition.get("memory") or 0) or None,
        history=declared.history if declared else None,
        group_by=str(definition.get("group_by") or "") or None,
        weighted=definition.get("count_field") is not None,
        revision=revision_of(definition),
        pane=declared.pane_seconds if declared and Panes.of(declared) else None,
    )
    if (head := own.get(None)) is None:
        return status
    summary = head.summary
    failures = [
        f"the last refit failed, so the parameters are older: {error}"
        for error in sorted({head.fit_error for head in own.values() if head.fit_error})
    ]
    return replace(
        status,
        topics=summary.topics,
        windows=sorted(filter(None, own), key=to_seconds),
        total=head.total,
        tally=summary.tally,
        shards=summary.shards,
        lag=summary.lag,
        as_of=head.as_of,
        fit=head.fit,
        problems=[*summary.problems, *failures],
        history=summary.history,
        refusal=summary.refusal,
        replayed=summary.replayed,
        advice=summary.advice,
        oldest=summary.begins,
        revisions=summary.revisions,
        gaps=[_gap(lapse) for lapse in summary.lapses if lapse.is_gap],
    )


def _gap(lapse: Lapse) -> Gap:
    start, end = (datetime.fromtimestamp(ms / 1000, UTC) for ms in (lapse.start, lapse.end))
    return Gap(start if lapse.start > 0 else None, end, lapse.cause.value)


def _with(status: SketchStatus, view: View | None) -> SketchStatus:
    if view is None:
        return status
    oldest = view.history.oldest if view.history else None
    return replace(
        status,
        oldest=oldest and max(oldest, status.oldest or oldest),
        groups=len(view.listing()) if view.earlier else len(view.groups or ()),
        records=view.records,
    )
