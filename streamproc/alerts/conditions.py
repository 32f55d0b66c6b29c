"""The kinds of alert: over a rate, under a rate, risen, and over a number of distinct tokens."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from statistics import NormalDist

from msgspec import structs

from estimators.ranges.prefixes import prefixes_over
from estimators.sketch.reports.diversity import NoSampleError
from streamproc.alerts.rule import WHOLE_WINDOW, AlertRule, Standing, Verdict
from streamproc.messages import Request, Result
from streamproc.queries import caveats, coverage
from streamproc.queries.figures import NO_SAMPLE, distinct_by_group
from streamproc.queries.results import describe
from streamproc.queries.scope import Scope
from streamproc.settings import Settings
from streamproc.settings.times import to_rate
from streamproc.views.spelling import text_of
from streamproc.views.view import View

_Z = NormalDist().inv_cdf(0.975)

_MARGIN = 0.2
"""A token is calm again once it is this share short of the limit, or two standard deviations."""
_WIDEST_MARGIN = 0.5
_EVERY_RISER = 10_000
_USUAL_SNAPSHOTS = 4
"""Workers that keep up have read, so many views later, all that a view lacked."""
_MOMENT = timedelta(milliseconds=1)


def rule_for(name: str, settings: Settings) -> AlertRule:
    """Raises SettingsError for a watched token that its sketch could never count."""
    alert = settings.alerts[name]
    return next(kind for key, kind in _KINDS.items() if getattr(alert, key))(name, settings)


class OverRate(AlertRule):
    unit = " a second"

    @property
    def condition(self) -> str:
        return f"over {self.alert.rate}"

    def _judge(self, scope: Scope, known: list[bytes], watched_since: datetime) -> Verdict:
        """Unread records can only add to a count, so one that is over stays over."""
        least = (to_rate(self.alert.rate) or 0) * self._window
        least_calm = least * (1 - _margin(least))
        candidates, floor = self._candidates(scope, least_calm)
        # Count-min is never too low and costs little, so few tokens need a posterior.
        stored = _may_exceed(scope, list(dict.fromkeys([*known, *candidates])), least_calm)
        found = (
            [one for part in self._parts(scope) for one in self._in(part, stored)] if stored else []
        )
        standings: dict[str, Standing] = {}
        for _, token, standing in sorted(found, key=lambda one: one[:2], reverse=True):
            standings.setdefault(text_of(token), standing)
        problem = behind = self._backlog(scope)
        if floor > least and not behind:
            problem = (
                f"it may miss a token with a count up to {floor:,}, though its limit comes to "
                f"{least:,.0f}; raise the rate, or name its tokens"
            )
        return Verdict(scope, standings, not behind, problem)

    def _parts(self, scope: Scope) -> Iterator[Scope]:
        """The window, which whole panes make longer than its name says, and its two ends.

        Over the whole, a burst would be spread too thin to pass the limit. The newer end lacks
        the oldest pane, and the older end lacks the pane that is still being filled.
        """
        yield scope
        history, span = scope.history, scope.view.span
        if history is None or span is None or (scope.seconds or 0) <= self._window:
            return
        groups = scope.group is not None
        oldest = history.span(span[0], span[0] + _MOMENT, groups=False).span or span
        for start, end in (oldest[1], span[1]), (span[0], span[0] + timedelta(0, self._window)):
            if start < end and (view := history.span(start, end, groups=groups)).span != span:
                yield replace(scope, view=view)

    def _in(
        self, scope: Scope, stored: list[bytes]
    ) -> Iterator[tuple[tuple[bool, bool, float], bytes, Standing]]:
        """Each token that is not surely calm in one span, after what ranks it."""
        limit = self._limit(scope)
        calm = limit * (1 - _margin(limit))
        stored = _may_exceed(scope, stored, calm)
        estimates, over = _chances_above(scope, stored, limit)
        near = _chances_above(scope, stored, calm)[1]
        for token, count, p_over, p_near in zip(stored, estimates, over, near, strict=True):
            standing = self._standing(scope, p_over, p_near)
            yield (
                (standing.is_past, standing.is_near, count / self._seconds(scope)),
                token,
                standing,
            )

    def _candidates(self, scope: Scope, calm: float) -> tuple[list[bytes], int]:
        """The tokens that may be over the limit, and the most that another can have."""
        if self._watched:
            return [], 0
        if self.alert.prefix and (tree := scope.view.tree(scope.group)):
            return prefixes_over(tree, self.alert.prefix, calm / 2)
        return scope.counts.candidates(), scope.counts.top_floor

    def _seconds(self, scope: Scope) -> float:
        """A span that has only just begun counts as a window, or one batch would be a high rate."""
        return max(scope.seconds or 0, self._window)

    def _limit(self, scope: Scope) -> float:
        return round((to_rate(self.alert.rate) or 0) * self._seconds(scope), 6)

    def _posteriors(self, scope: Scope, tokens: list[str]) -> list[Result]:
        request = Request.of(tokens=[], threshold=self._limit(scope))
        return describe(scope, request, self._stored(scope, tokens))

    def _value(self, scope: Scope, posterior: Result) -> float:
        return (posterior.estimate or 0) / self._seconds(scope)


class UnderRate(AlertRule):
    """A record that is not in the view looks like one that never came, so this kind waits more."""

    unit, calm = " a second", "back over the limit"

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self._ends: deque[tuple[datetime, int]] = deque(maxlen=1 + _USUAL_SNAPSHOTS)
        """For the last few views, the records that there were then, read or not."""

    @property
    def condition(self) -> str:
        return f"under {self.alert.below}"

    def subject(self, token: str) -> str:
        if self._watched:
            return super().subject(token)
        group = self.alert.group
        return "the total" if group is None else f"the total of the group {group[:200]!r}"

    def is_worse(self, value: float, other: float) -> bool:
        return value < other

    def _judge(self, scope: Scope, known: list[bytes], watched_since: datetime) -> Verdict:
        view, seconds = scope.view, scope.seconds or 0
        if (unseen := self._unseen_seconds(view)) is None:
            cause = f"the workers are behind, and have about {view.lag:,} records still to count"
            return Verdict(scope, {}, False, f"it waits, since {cause}")
        watched = ((view.as_of or watched_since) - watched_since).total_seconds()
        if seconds < self._window or (watched < self._window and view.total == scope.whole.total):
            return Verdict(scope, {}, False, "it waits until a whole window has been counted")
        rate = to_rate(self.alert.below) or 0
        limit, whole = rate * max(seconds - unseen, seconds / 2), rate * seconds
        counts, reached = self._reaching(scope, known, limit)
        clear = self._reaching(scope, known, whole * (1 + _margin(whole)))[1]
        may_fire = not any(coverage.uncounted(scope))
        names = list(map(text_of, known)) if self._watched else [WHOLE_WINDOW]
        standings = {
            name: self._standing(scope, 1 - p_reached, 1 - p_clear, may_fire)
            for _, name, p_reached, p_clear in sorted(
                zip(counts, names, reached, clear, strict=True)
            )
        }
        return Verdict(scope, standings)

    def _unseen_seconds(self, view: View) -> float | None:
        """For how long before the view records may be missing from it; None after a backlog.

        The lag alone cannot tell: a busy topic always has some, though `where` may drop it all.
        """
        assert view.as_of is not None
        read = view.tally.records
        if not self._ends or self._ends[-1][0] != view.as_of:
            self._ends.append((view.as_of, read + view.lag))
        if (complete := max((at for at, end in self._ends if end <= read), default=None)) is None:
            return None
        interval = self._settings.snapshot_interval
        unseen = (view.as_of - complete).total_seconds()
        return unseen + interval if unseen <= max(self._window / 2, 3 * interval) else None

    def _reaching(
        self, scope: Scope, known: list[bytes], limit: float
    ) -> tuple[list[float], list[float]]:
        """Each count, and the chance that it is at least `limit`."""
        if self._watched:
            return _chances_above(scope, known, math.ceil(round(limit, 6)) - 1)
        total = _total(scope)
        return [total.estimate or 0], [float((total.upper or 0) >= round(limit, 6))]

    def _posteriors(self, scope: Scope, tokens: list[str]) -> list[Result]:
        if not self._watched:
            return [_total(scope)] * len(tokens)
        limit = round((to_rate(self.alert.below) or 0) * (scope.seconds or 0), 6)
        return describe(scope, Request.of(tokens=[], threshold=limit), self._stored(scope, tokens))

    def _value(self, scope: Scope, posterior: Result) -> float:
        return posterior.rate or 0


class Risen(AlertRule):
    unit = " times"

    @property
    def condition(self) -> str:
        rest = "all time" if self.alert.against == "all" else self.alert.against
        return f"over {self.alert.rise:g} times its share of {rest}"

    def _judge(self, scope: Scope, known: list[bytes], watched_since: datetime) -> Verdict:
        if behind := self._backlog(scope):  # unread records can change any share
            return Verdict(scope, {}, False, behind)
        comparison, rise = scope.comparison, self.alert.rise or 1
        if comparison is None or not comparison.possible:
            problem = next(caveats.about_span(scope, self._request)) if scope.counts.total else None
            return Verdict(scope, {}, True, problem)
        level = max(2 * self.alert.probability - 1, 0.01)  # of an interval with two tails
        # Among thousands of tokens some rise by chance, so those found must pass a stricter test.
        found = (
            known if self._watched else scope.risers(_EVERY_RISER, level, rise, self.alert.prefix)
        )
        stored, may_fire = list(dict.fromkeys([*found, *known])), set(found)
        if not stored:
            return Verdict(scope, {})
        over = comparison.ratios(stored, above=rise).p_above.tolist()
        near = comparison.ratios(stored, above=1 + (rise - 1) * (1 - _MARGIN)).p_above.tolist()
        counts = scope.fitted().summarize(stored).estimate.tolist()
        standings = {
            text_of(token): self._standing(scope, p_over, p_near, token in may_fire)
            for token, p_over, p_near, count in zip(stored, over, near, counts, strict=True)
            if count
        }
        return Verdict(scope, standings)

    def _posteriors(self, scope: Scope, tokens: list[str]) -> list[Result]:
        return describe(scope, Request.of(tokens=[]), self._stored(scope, tokens))

    def _value(self, scope: Scope, posterior: Result) -> float:
        return posterior.ratio or 0


class OverDistinct(AlertRule):
    """Its episodes are of groups, or of the whole window."""

    @property
    def condition(self) -> str:
        return f"over {self.alert.distinct:,} distinct tokens"

    def subject(self, token: str) -> str:
        has_groups = self._settings.sketches[self.key.sketch].group_by
        return f"the group {token[:200]!r}" if has_groups else "the window"

    def _judge(self, scope: Scope, known: list[bytes], watched_since: datetime) -> Verdict:
        limit, behind = self.alert.distinct or 0, self._backlog(scope)
        results, problem = distinct_counts(scope, limit)
        calm = limit * (1 - _MARGIN)
        standings = {
            group: self._standing(scope, result.p_above or 0, chance_above(result, calm))
            for group, result in results.items()
            if (result.upper or 0) > calm
        }
        return Verdict(scope, standings, not behind, behind or problem)

    def _posteriors(self, scope: Scope, tokens: list[str]) -> list[Result]:
        found = distinct_counts(scope, self.alert.distinct or 0)[0]
        return [found.get(group) or no_tokens(group) for group in tokens]

    def _value(self, scope: Scope, posterior: Result) -> float:
        return posterior.estimate or 0


_KINDS: dict[str, type[AlertRule]] = {
    "rate": OverRate,
    "below": UnderRate,
    "rise": Risen,
    "distinct": OverDistinct,
}


def _margin(limit: float) -> float:
    return min(max(_MARGIN, 2 / math.sqrt(limit or 1)), _WIDEST_MARGIN)


def _may_exceed(scope: Scope, stored: list[bytes], count: float) -> list[bytes]:
    most = scope.fitted("cms").summarize(stored).count_min.tolist() if stored else []
    return [token for token, bound in zip(stored, most, strict=True) if bound > count]


def _chances_above(
    scope: Scope, stored: list[bytes], threshold: float
) -> tuple[list[float], list[float]]:
    """Each token's estimate, and the chance that its count is above the threshold."""
    if not stored:
        return [], []
    summary = scope.fitted().summarize(stored, threshold=threshold)
    assert summary.p_above is not None
    return summary.estimate.tolist(), summary.p_above.tolist()


def _total(scope: Scope) -> Result:
    """Of the window or its group, which may have missed some while too many were held."""
    least, seconds = scope.counts.total, scope.seconds or math.inf
    most = least + sum(group.missed for group in scope.groups)
    return Result(
        WHOLE_WINDOW, least, None, None, None, None, least, most, most, None,
        rate=least / seconds, rate_lower=least / seconds, rate_upper=most / seconds,
    )  # fmt: skip


def distinct_counts(scope: Scope, limit: int) -> tuple[dict[str, Result], str | None]:
    """The distinct tokens by group, the most first, and why one over the limit may be missed."""
    if scope.settings.group_by:
        results, problem = distinct_by_group(scope.view, 0.95)
        results = [result for result in results if scope.group in (None, result.token)]
        if (floor := scope.view.group_floor) > limit:
            problem = (
                f"it may miss a group of up to {floor:,} tokens, as there are more groups than "
                "can be held; shorten the window"
            )
    else:
        try:
            estimate, lower, upper = map(int, scope.view.vocabulary().diversity().distinct)
        except NoSampleError:
            return {}, f"it waits, since {NO_SAMPLE}"
        sd, most, problem = (upper - lower) / (2 * _Z), scope.view.total, None
        results = [Result(WHOLE_WINDOW, estimate, None, None, None, sd, lower, upper, most, None)]
    return {r.token: structs.replace(r, p_above=chance_above(r, limit)) for r in results}, problem


def chance_above(result: Result, limit: float) -> float:
    if not result.sd:
        return float((result.estimate or 0) > limit)
    return NormalDist(limit + 0.5, result.sd).cdf(result.estimate or 0)


def no_tokens(group: str) -> Result:
    """For a group that has left the window."""
    return Result(group, 0, None, None, None, 0.0, 0, 0, 0, 0.0)
