"""Whether a span was counted in full, in words for a reply's `warning` and an alert's `problem`."""

from collections.abc import Iterator
from datetime import UTC, datetime

from streamproc.queries.scope import Interval, Scope
from streamproc.shards.lapses import Cause
from streamproc.views.view import View

_MATERIAL = 0.05
"""Records without a usable time are worth a word from this share of a span's tokens on."""

_UNPANED = {
    Cause.LATE: "were too old for the windows and the history",
    Cause.FUTURE: "were dated in the future",
    Cause.UNDATED: "had a missing or unreadable time",
}


def uncounted(scope: Scope) -> Iterator[str]:
    """A sentence for each reason why the span, or its baseline, lacks records."""
    for what, view, wanted in (
        ("this span", scope.view, scope.wanted),
        ("the baseline", scope.base, scope.wanted_base),
    ):
        if view and view.span and wanted and view.history:
            yield from _before_history(what, wanted, view.history.oldest)
            yield from _never_read(what, view, view.span)
            yield from _unpaned(what, view, view.span, scope.whole.total)


def moment(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC"


def _before_history(what: str, wanted: Interval, oldest: datetime) -> Iterator[str]:
    if wanted[1] <= oldest:
        yield f"{what} lies before the history, which begins at {moment(oldest)}"
    elif wanted[0] < oldest:
        yield (
            f"the history begins at {moment(oldest)}, so the earlier part of {what} is not covered"
        )


def _never_read(what: str, view: View, span: Interval) -> Iterator[str]:
    start, end = map(_ms, span)
    met = [lapse for lapse in view.lapses if lapse.share_in(start, end)]
    if ends := [lapse.end for lapse in met if lapse.cause is Cause.UNREAD]:
        yield (
            f"{what} was not counted in full: the sketch began after its topic did, and lacks "
            f"records from before {_moment(max(ends))}"
        )
    if lost := [lapse for lapse in met if lapse.cause is Cause.LOST]:
        first, last = max(min(x.start for x in lost), start), min(max(x.end for x in lost), end)
        yield (
            f"{what} was not counted in full: Kafka's retention removed unread records from "
            f"between {_moment(first)} and {_moment(last)}"
        )


def _unpaned(what: str, view: View, span: Interval, all_time: int) -> Iterator[str]:
    """Such records are taken to belong where they arrived, for want of a better time."""
    start, end = map(_ms, span)
    for cause, fault in _UNPANED.items():
        lapses = [lapse for lapse in view.lapses if lapse.cause is cause]
        tokens = sum(lapse.tokens * lapse.share_in(start, end) for lapse in lapses)
        # After a backfill they may belong to any earlier time.
        later = [lapse for lapse in lapses if lapse.start >= end and cause is not Cause.LATE]
        if tokens > _MATERIAL * (tokens + view.total):
            records = sum(lapse.records * lapse.share_in(start, end) for lapse in lapses)
            some, of = (max(round(records * n), 1) for n in (1, 1 + view.total / tokens))
            yield f"about {some:,} of {of:,} records {fault}, so {what} lacks them"
        elif sum(lapse.tokens for lapse in later) > _MATERIAL * all_time:
            records = sum(lapse.records for lapse in later)
            yield f"{what} may lack some of the {records:,} records that came later but {fault}"


def _ms(time: datetime) -> int:
    return round(time.timestamp() * 1000)


def _moment(ms: int) -> str:
    return moment(datetime.fromtimestamp(ms / 1000, UTC))
