"""The settings of one alert."""

import math
from typing import Any
from urllib.parse import urlsplit

from streamproc.errors import SettingsError
from streamproc.settings import checks
from streamproc.settings.section import Check, Section, masked, setting
from streamproc.settings.sketch import SketchSettings
from streamproc.settings.times import to_rate

MAX_WATCHED = 1_000
_OF_TOKENS = ("tokens", "prefix", "against")


def _rate(value: object) -> str:
    if to_rate(value) is None:
        raise ValueError("a count for each span, such as '1000/1m' or '5/s'")
    return str(value).strip()


def _below(value: object) -> str:
    if not to_rate(value):
        raise ValueError("a count above 0 for each span, such as '10/1m'")
    return str(value).strip()


def _webhook(value: object) -> str:
    url = value.strip() if isinstance(value, str) else ""
    try:
        parts = urlsplit(url)
        is_url = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_url = False
    if not is_url or not url.isprintable() or " " in url:
        raise ValueError("a URL that starts with http:// or https://")
    return url


def _between(low: float, high: float, expected: str) -> Check:
    def check(value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not low < number < high:
            raise ValueError(expected)
        return number

    return check


def _against(value: object) -> str:
    try:
        return "all" if value == "all" else checks.span(value)
    except ValueError:
        raise ValueError("a longer window such as '24h', or 'all'") from None


def _prefix(value: object) -> int | list[int] | str:
    if isinstance(value, str) and value.strip() != "auto":  # as a variable gives it
        parts = value.strip().strip("[]").split(",")
        lengths = [int(part) if part.strip().isdecimal() else None for part in parts]
        value = lengths[0] if len(lengths) == 1 else lengths
    if (prefix := checks.to_prefix(value)) is None:
        raise ValueError(checks.PREFIXES)
    return prefix


class AlertSettings(Section):
    """When to say that a token is over or under a rate, or that its share of the traffic has risen.

    >>> AlertSettings(window="1m", rate="1000/1m").probability
    0.95
    """

    sketch: str | None = setting(None, checks.text, "The sketch; by default the only one")
    window: str = setting(None, checks.span, "The window that is watched")
    rate: str | None = setting(None, _rate, "Fire above this rate, such as '1000/1m'")
    below: str | None = setting(None, _below, "Or fire under this rate, of `tokens` or the total")
    rise: float | None = setting(
        None,
        _between(1, 1e12, "a factor above 1, such as 5"),
        "Or fire when a token's share is this many times what it was",
    )
    distinct: int | None = setting(
        None, checks.integer(1, 2**63 - 1), "Or fire above so many distinct tokens, in any group"
    )
    against: str | None = setting(None, _against, "With rise: a longer window, or 'all'")
    probability: float = setting(
        0.95,
        _between(0, 1, "above 0 and below 1, such as 0.95"),
        "How sure the posterior must be",
    )
    tokens: list[str] | None = setting(
        None, checks.list_of(checks.token, empty=False), "Watch only these tokens"
    )
    prefix: int | list[int] | str | None = setting(
        None, _prefix, "Watch subnets or paths' prefixes of this length, or 'auto'"
    )
    group: str | None = setting(
        None, checks.token, "Watch only this value of the sketch's group_by"
    )
    webhook: str | None = setting(None, _webhook, "A URL that gets each message by POST", masked)
    webhook_format: str = setting(
        "json", checks.one_of("json", "alertmanager", "slack"), "The form that the webhook takes"
    )

    def _complete(self) -> None:
        if self.window is None:
            raise SettingsError("an alert needs a window, such as window = '5m'")
        if [self.rate, self.below, self.rise, self.distinct].count(None) != 3:
            raise SettingsError(
                "give either rate = '1000/1m', or below = '10/1m', or rise = 5 with "
                "against = '24h', or distinct = 500"
            )
        if self.below and self.prefix:
            raise SettingsError("below needs tokens such as ['10.1.0.0/16'] in place of prefix")
        if self.distinct and (extra := [n for n in _OF_TOKENS if getattr(self, n) is not None]):
            raise SettingsError(f"distinct counts all tokens, so it takes no {extra[0]}")
        if self.prefix and self.tokens:
            raise SettingsError("give either prefix, or tokens such as ['10.1.0.0/16']")
        if self.rise is not None and self.against is None:
            raise SettingsError("rise needs against: a longer window such as '24h', or 'all'")
        if (self.rate or self.below) and self.against is not None:
            limit = "rate" if self.rate else "below"
            raise SettingsError(f"against goes with rise, not with {limit}; remove one of them")
        if checks.to_seconds(self.against) <= checks.to_seconds(self.window):
            raise SettingsError(
                f"against = {self.against!r} must be longer than window = {self.window!r}"
            )
        if len(self.tokens or ()) > MAX_WATCHED:
            raise SettingsError(
                f"an alert watches up to {MAX_WATCHED:,} tokens, not {len(self.tokens or ()):,}; "
                "split it, or leave out tokens to watch them all"
            )

    def check_sketch(self, sketch: SketchSettings) -> None:
        """Raises SettingsError if its sketch cannot answer what this alert asks."""
        for name, span in (("window", self.window), ("against", self.against)):
            if span not in (None, "all"):
                sketch.window_named(span, name)
        if self.prefix and (problem := checks.prefix_problem(self.prefix, sketch.tokenizer)):
            raise SettingsError(problem)
        if self.group is not None and sketch.group_by is None:
            raise SettingsError(f"group = {self.group!r} needs a sketch with group_by")
