"""Which tokens are over one alert's limit, in the newest view."""

import math
from collections.abc import Collection, Mapping
from datetime import datetime
from typing import NamedTuple

from estimators import Summary
from estimators.ranges.prefixes import prefixes_over
from streamproc.alerts.distinct import chance_above, distinct_counts, no_tokens
from streamproc.errors import InputError, SettingsError
from streamproc.messages import Request, Result
from streamproc.queries import caveats, coverage
from streamproc.queries.results import describe
from streamproc.queries.scope import Scope, key_of, scope_of
from streamproc.records import RecordReader
from streamproc.settings import Settings
from streamproc.settings.checks import to_seconds
from streamproc.settings.times import to_rate
from streamproc.storage.keys import ViewKey
from streamproc.views.spelling import text_of
from streamproc.views.view import View

_MARGIN = 0.2
"""A token is calm again once it is this share under the limit, or two standard deviations."""
_WIDEST_MARGIN = 0.5
_EVERY_RISER = 10_000


class Standing(NamedTuple):
    """How one token stands to the limit."""

    probability: float
    """That it is over the limit."""
    is_over: bool
    """Surely enough to fire."""
    is_near: bool
    """More likely than not, it is over the limit or within the margin under it."""


class Verdict(NamedTuple):
    """What one view says of one alert."""

    scope: Scope
    tokens: dict[str, Standing]
    """The worst first. A token that is missing is calm."""
    may_resolve: bool = True
    """False while records are missing from the window, which would look like calm."""
    problem: str | None = None


class AlertRule:
    """One alert's condition. It keeps no state, and reads only views."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.alert, self._settings = name, settings.alerts[name], settings
        alert = self.alert
        self._request = Request.of(
            tokens=[],
            sketch=alert.sketch,
            window=alert.window,
            group=alert.group,
            against=alert.against,
        )
        self.key = key_of(settings, self._request)
        self._reader = RecordReader(settings.sketches[self.key.sketch])
        try:
            self._watched = [self._reader.normalise(token) for token in alert.tokens or ()]
        except InputError as error:
            raise SettingsError(f"in [alerts.{name}]: {error}") from None

    @property
    def condition(self) -> str:
        alert = self.alert
        if alert.distinct:
            return f"over {alert.distinct:,} distinct tokens"
        rest = "all time" if alert.against == "all" else alert.against
        return (
            f"over {alert.rate}" if alert.rate else f"over {alert.rise:g} times its share of {rest}"
        )

    def judge(
        self, views: Mapping[ViewKey, View], firing: Collection[str], now: datetime
    ) -> Verdict:
        scope = scope_of(self._settings, views, self._request, now)
        interval = self._settings.snapshot_interval
        if scope.view.as_of is None:
            return Verdict(scope, {}, False, "it waits for the first counts")
        if stale := caveats.staleness(scope.view, now, interval):
            return Verdict(scope, {}, False, f"it waits, since {stale}")
        behind = caveats.backlog(scope, interval)
        known = self._stored(scope, self.alert.tokens or firing)
        if self.alert.distinct:
            tokens, problem = self._over_distinct(scope, self.alert.distinct)
        elif self.alert.rate:
            # Unread records can only add to a count, so one that is over stays over.
            tokens, problem = self._over_rate(scope, known)
        else:
            # They can change any share.
            tokens, problem = ({}, None) if behind else self._risen(scope, known)
        problem = caveats.joined([*coverage.uncounted(scope), behind or problem])
        return Verdict(scope, tokens, not behind, problem)

    def posterior(self, scope: Scope, tokens: list[str]) -> list[Result]:
        """As a request for these tokens would give it."""
        if self.alert.distinct:
            found = distinct_counts(scope, self.alert.distinct)[0] if tokens else {}
            return [found.get(group) or no_tokens(group) for group in tokens]
        request = Request.of(tokens=[], threshold=self._limit(scope) if self.alert.rate else None)
        return describe(scope, request, self._stored(scope, tokens))

    def _stored(self, scope: Scope, tokens: Collection[str]) -> list[bytes]:
        """A token that the alert names goes through the tokenizer of each revision."""
        named, spellings = set(self.alert.tokens or ()), scope.whole.spellings
        return [spellings.stored(t, self._reader) if t in named else t.encode() for t in tokens]

    def _limit(self, scope: Scope) -> float:
        """A window that has only just begun counts as whole, or one batch would be a high rate."""
        seconds = max(scope.seconds or 0, to_seconds(self.alert.window))
        return round((to_rate(self.alert.rate) or 0) * seconds, 6)

    def _over_distinct(self, scope: Scope, limit: int) -> tuple[dict[str, Standing], str | None]:
        results, problem = distinct_counts(scope, limit)
        calm = limit * (1 - _MARGIN)
        return {
            group: self._standing(result.p_above or 0, chance_above(result, calm))
            for group, result in results.items()
            if (result.upper or 0) > calm
        }, problem

    def _candidates(self, scope: Scope, calm: float) -> tuple[list[bytes], int]:
        """The tokens that may be over the limit, and the most that another can have."""
        if self._watched:
            return [], 0
        if self.alert.prefix and (tree := scope.view.tree(scope.group)):
            return prefixes_over(tree, self.alert.prefix, calm / 2)
        return scope.counts.candidates(), scope.counts.top_floor

    def _over_rate(
        self, scope: Scope, known: list[bytes]
    ) -> tuple[dict[str, Standing], str | None]:
        limit = self._limit(scope)
        calm = limit * (1 - min(max(_MARGIN, 2 / math.sqrt(limit or 1)), _WIDEST_MARGIN))
        candidates, floor = self._candidates(scope, calm)
        stored = list(dict.fromkeys([*known, *candidates]))
        # Count-min is never too low and costs little, so few tokens need a posterior.
        most = scope.fitted("cms").summarize(stored).count_min
        stored = [token for token, count in zip(stored, most, strict=True) if count > calm]
        standings = []
        if stored:
            summary = scope.fitted().summarize(stored, threshold=limit)
            over, near = (
                _chances(summary),
                _chances(scope.fitted().summarize(stored, threshold=calm)),
            )
            worst_first = sorted(zip(summary.estimate.tolist(), over, near, stored, strict=True))[
                ::-1
            ]
            standings = [(token, self._standing(p, q)) for _, p, q, token in worst_first]
        problem = None
        if floor > limit:
            problem = (
                f"it may miss a token with a count up to {floor:,}, though its limit comes to "
                f"{limit:,.0f}; raise the rate, or name its tokens"
            )
        return _by_text(standings), problem

    def _risen(self, scope: Scope, known: list[bytes]) -> tuple[dict[str, Standing], str | None]:
        comparison, rise = scope.comparison, self.alert.rise or 1
        if comparison is None or not comparison.possible:
            return {}, next(
                caveats.about_span(scope, self._request)
            ) if scope.counts.total else None
        level = max(2 * self.alert.probability - 1, 0.01)  # of an interval with two tails
        # Among thousands of tokens some rise by chance, so those found must pass a stricter test.
        found = (
            known if self._watched else scope.risers(_EVERY_RISER, level, rise, self.alert.prefix)
        )
        stored, may_fire = list(dict.fromkeys([*found, *known])), set(found)
        if not stored:
            return {}, None
        over = comparison.ratios(stored, above=rise).p_above.tolist()
        near = comparison.ratios(stored, above=1 + (rise - 1) * (1 - _MARGIN)).p_above.tolist()
        counts = scope.fitted().summarize(stored).estimate.tolist()
        return _by_text(
            [
                (token, self._standing(p_over, p_near, token in may_fire))
                for token, p_over, p_near, count in zip(stored, over, near, counts, strict=True)
                if count
            ]
        ), None

    def _standing(self, p_over: float, p_near: float, may_fire: bool = True) -> Standing:
        sure = self.alert.probability
        return Standing(p_over, may_fire and p_over >= sure, p_near >= min(0.5, sure))


def _chances(summary: Summary) -> list[float]:
    return [] if summary.p_above is None else summary.p_above.tolist()


def _by_text(standings: list[tuple[bytes, Standing]]) -> dict[str, Standing]:
    return {text_of(token): standing for token, standing in standings}
