"""Why an answer is partial, stale or empty, in words for its `warning`."""

from collections.abc import Collection, Iterable, Iterator
from datetime import datetime

from estimators.groups import MAX_GROUPS
from estimators.ranges import KINDS
from streamproc.messages import Point, Request, RequestKind
from streamproc.queries.coverage import moment
from streamproc.queries.scope import Scope
from streamproc.settings.checks import to_seconds
from streamproc.views.spelling import spelling_of
from streamproc.views.view import View

_USUAL_SNAPSHOTS = 3
"""A record takes up to this many snapshot intervals to show in a view."""
_STALE_SECONDS = 20


def joined(caveats: Iterable[str | None]) -> str | None:
    """
    >>> joined(["a list is short", None, "a view is old"])
    'a list is short. A view is old'
    """
    texts = [text.rstrip(".") for text in dict.fromkeys(caveats) if text]
    return ". ".join(texts[:1] + [text[0].upper() + text[1:] for text in texts[1:]]) or None


def staleness(view: View, now: datetime, snapshot_interval: float) -> str | None:
    age = (now - view.as_of).total_seconds() if view.as_of else 0
    if age <= _STALE_SECONDS + _USUAL_SNAPSHOTS * snapshot_interval:
        return None
    return f"the counts were last summed {age:,.0f} s ago; `streamproc status` may say why"


def backlog(scope: Scope, snapshot_interval: float) -> str | None:
    """Says so if more is unread than is usual, and enough of it to change the picture."""
    view, whole = scope.view, scope.whole
    if not view.lag:
        return None
    records = view.tally.records * view.total / max(whole.total, 1)
    usual = _USUAL_SNAPSHOTS * snapshot_interval / scope.seconds if scope.seconds else 0
    if view.lag <= records * max(0.1, usual):
        return None
    return f"the workers are behind, and have about {view.lag:,} records still to count"


def about_counts(scope: Scope) -> Iterator[str]:
    """What became of the records that are not in these counts."""
    view, tally = scope.view, scope.view.tally
    yield from view.problems
    if tally.lost:
        yield f"Kafka's retention removed {tally.lost:,} offsets before they were counted"
    if view.total:
        return
    yield from view.advice
    if not tally.records and not scope.whole.total:
        yield "nothing has been counted yet"
    reasons = {"were left out by `where`": tally.filtered, "were empty": tally.skipped}
    if view.span and not view.lapses:  # stored by a release that did not note their times
        reasons["were too old for the windows and the history"] = tally.late
        reasons["were dated in the future, so they are in no span"] = tally.future
    for reason, count in reasons.items():
        if count > tally.records / 10:
            yield f"{count:,} of {tally.records:,} records {reason}"


def about_groups(scope: Scope, request: Request) -> Iterator[str]:
    missed = sum(group.missed for group in scope.groups)
    limit = f"there are more groups than the {MAX_GROUPS:,} that are held"
    if request.kind is RequestKind.GROUPS and (floor := scope.view.group_floor):
        yield f"{limit}; one that is not listed has a total of at most {floor:,}"
    elif missed:
        yield f"{limit}, so this group's total and counts may lack up to {missed:,}"
    elif scope.groups and not any(group.held for group in scope.groups) and scope.view.total:
        where = " in this span" if scope.view.span else ""
        yield f"no record{where} has {scope.group!r} as its {scope.settings.group_by}"


def about_span(scope: Scope, request: Request) -> Iterator[str]:
    if scope.asked and scope.history and scope.asked[0] >= scope.history.as_of:
        yield f"the span lies after the newest counts, of {moment(scope.history.as_of)}"
    if (comparison := scope.comparison) and not comparison.possible:
        rest = "all time" if request.against == "all" else request.against
        empty = f"the rest of {rest}" if rest else "the baseline"
        empty = empty if scope.counts.total else "this span"
        yield f"there are no ratios, since nothing was counted in {empty}"


def about_revisions(scope: Scope) -> str | None:
    """For a list, whose tokens are as each revision has stored them."""
    views = [*scope.view.parts, *(scope.base.parts if scope.base else ())]
    if len({spelling_of(view.definition) for view in views if view.sketch.total}) < 2:
        return None
    return (
        "the sketch's tokenizer changed within these counts, so one word may be listed in several "
        "spellings; ask for a token by name to get its whole count"
    )


def about_overlap(scope: Scope, stored: Collection[bytes]) -> str | None:
    """For a sum of values and ranges."""
    kind = KINDS.get(scope.settings.tokenizer)
    if kind is None or scope.whole.spellings.differ or not kind.any_overlap(stored):
        return None
    return "some of the ranges overlap, and the sum counts what they share more than once"


def about_steps(request: Request, series: list[Point]) -> Iterator[str]:
    widest = max(((point.end - point.start).total_seconds() for point in series), default=0)
    if widest > to_seconds(request.step):
        yield (
            f"some points span more than {request.step}, up to {widest:,.0f} s, "
            "since the counts of that time are kept no finer"
        )


def about_list(scope: Scope, request: Request) -> str | None:
    """For a list of tokens that is not complete."""
    floor = scope.counts.top_floor
    if request.prefix or request.within:
        what = "prefix" if request.prefix else "value"
        return f"the list may be incomplete: an unlisted {what} may outrank a listed one"
    if request.baseline:
        return f"the list may be incomplete: a token with a count up to {floor:,} can be missed"
    if not floor:
        return "the list may be incomplete: the counts at its end are too close to tell apart"
    return (
        "the list may be incomplete: an unlisted token may outrank a listed one, "
        f"since one with a count up to {floor:,} can be missed"
    )
