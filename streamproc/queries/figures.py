"""Figures of all a scope's counts together: distinct tokens, novelty, entropy and quantiles."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

from msgspec.structs import replace

from estimators.groups import most_distinct
from estimators.ranges.quantiles import quantiles
from estimators.sketch.reports.diversity import NoSampleError
from streamproc.messages import Estimate, Point, Request, Result
from streamproc.queries import caveats
from streamproc.queries.scope import Scope
from streamproc.queries.series import SeriesMaker
from streamproc.views.view import View

NO_SAMPLE = (
    "some of these counts were stored before panes and groups kept a sample, and have more "
    "distinct tokens than their table holds"
)
_DIVERSITY = ("distinct", "novelty", "entropy")
_UNKNOWN = Estimate(None, None, None)


class Figures(NamedTuple):
    fields: dict[str, Any]
    """Of the reply."""
    caveats: list[str]


def figures(scope: Scope, request: Request, maker: SeriesMaker) -> Figures:
    """Those that the request asks for."""
    if not request.figures:
        return Figures({}, [])
    found, notes = _estimates(scope.view, request), list[str]()
    if request.step:
        asked = request.distinct, tuple(request.quantiles or ())
        steps = list(maker.steps(scope, request, asked, lambda view: _estimates(view, request)))
        series = [
            [Point(*span, *numbers) for span, own in steps if (numbers := own[n])]
            for n in range(len(found))
        ]
        notes += caveats.about_steps(request, series[0])
        if request.distinct and (lacking := len(steps) - len(series[0])):
            notes.append(f"the series lacks {lacking:,} of its steps, as {NO_SAMPLE}")
    estimates = [Estimate(*numbers) if numbers else _UNKNOWN for numbers in found]
    if request.step:
        estimates = [replace(e, series=own) for e, own in zip(estimates, series, strict=True)]

    fields: dict[str, Any] = {}
    if request.distinct:
        fields, estimates = dict(zip(_DIVERSITY, estimates, strict=False)), estimates[3:]
        if scope.base is not None:
            fields["new"] = _new(scope, scope.base, request)
        notes += _about_distinct(scope, fields)
    if request.quantiles:
        shares = zip(estimates, request.quantiles, strict=True)
        fields["quantiles"] = [replace(estimate, quantile=share) for estimate, share in shares]
        if not scope.counts.total:
            notes.append("there are no quantiles, since no number was counted")
    return Figures(fields, notes)


def distinct_by_group(view: View, level: float) -> tuple[list[Result], str | None]:
    """The distinct tokens of every group that is held, the most first, and a caveat."""
    parts = [part.groups.sampled for part in view.parts if part.groups is not None]
    totals, z = (
        {group.name: group for group in view.listing()},
        -NormalDist().inv_cdf((1 - level) / 2),
    )
    results, caveat = [], None
    for name, estimate, spread in most_distinct(parts) if parts else ():
        _, total, _, missed = totals[name]
        estimate, most = min(estimate, total), total + missed
        if math.isinf(spread):
            sd, lower, upper = None, estimate, most
            caveat = f"a group may have more distinct tokens than is shown, as {NO_SAMPLE}"
        else:
            sd, reach = spread, round(z * spread)
            lower, upper = (
                max(estimate - reach, min(total, 1)),
                min(estimate + reach + missed, most),
            )
        text = name.decode(errors="replace")
        results.append(Result(text, estimate, None, None, None, sd, lower, upper, most, None))
    return results, caveat


def most_varied_groups(scope: Scope, request: Request) -> tuple[list[Result], bool, str | None]:
    """The groups with the most distinct tokens, whether no other has more, and a caveat."""
    results, caveat = distinct_by_group(scope.view, request.level)
    listed, others = results[: request.size], results[request.size :]
    rival = max([scope.view.group_floor, *(result.upper or 0 for result in others)])
    weakest = min(result.lower or 0 for result in listed) if len(listed) == request.size else 0
    return listed, weakest >= rival, caveat


def _estimates(view: View, request: Request) -> list[tuple[float, float, float] | None]:
    """The three of `distinct`, and then each quantile. None stands for one that is unknown."""
    found: list[tuple[float, float, float] | None] = []
    if request.distinct:
        try:
            found += view.vocabulary(request.group).diversity(request.level)
        except NoSampleError:
            found += [None] * len(_DIVERSITY)
    if shares := request.quantiles:
        tree = view.tree(request.group)
        if tree is None or not tree.total.least:
            return found + [None] * len(shares)
        found += quantiles(tree, shares, request.level)
    return found


def _new(scope: Scope, base: View, request: Request) -> Estimate:
    ours, theirs = (view.vocabulary(scope.group) for view in (scope.view, base))
    try:
        return Estimate(*ours.new(theirs, within=base.span is None, level=request.level))
    except NoSampleError:
        return _UNKNOWN


def _about_distinct(scope: Scope, fields: dict[str, Estimate]) -> list[str]:
    notes = []
    if unknown := [name for name, found in fields.items() if found.estimate is None]:
        notes.append(f"there is no figure for {' or '.join(unknown)}, as {NO_SAMPLE}")
    if scope.settings.count_field:
        notes.append("novelty takes a weight for so many tokens, so it says little here")
    if scope.whole.spellings.differ and (len(scope.view.parts) > 1 or scope.base):
        notes.append("a token that two revisions spell differently counts as two distinct ones")
    return notes
