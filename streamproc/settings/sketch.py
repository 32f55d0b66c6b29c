"""The settings of one sketch."""

from collections.abc import Callable
from typing import Any

from streamproc.errors import SettingsError
from streamproc.settings import checks
from streamproc.settings.section import Section, setting

MAX_WIDTH = 2**26
MAX_PANES = 10_080  # a week of minutes

_COUNTED_BY = ("width", "depth", "seed", "tokenizer", "ngrams", "format", "source")


class SketchSettings(Section):
    """What one sketch counts, and in how many counters."""

    topics: list[str] = setting(
        ["tokens"], checks.list_of(checks.topic, empty=False), "The topics that it counts"
    )
    width: int = setting(65536, checks.integer(2, MAX_WIDTH), "Counters in a row")
    depth: int = setting(4, checks.integer(1, 32), "Rows, each with a hash of its own")
    seed: int = setting(0, checks.integer(0, 2**63 - 1), "The seed of the hash")
    format: str = setting("text", checks.one_of("text", "json"), "How a record is encoded")
    field: str | None = setting(None, checks.text, "The path to the text in a JSON record")
    count_field: str | None = setting(None, checks.text, "The path to a JSON record's weight")
    source: str = setting("value", checks.one_of("value", "key"), "The part of a record to read")
    tokenizer: str = setting(
        "whitespace",
        checks.one_of("whitespace", "words", "lines", "none"),
        "How text is cut into tokens",
    )
    ngrams: int = setting(1, checks.integer(1, 8), "Count runs of this many tokens")
    extractor: Callable[[Any], Any] | None = setting(
        None, checks.function, "A function of your own from a record to its tokens"
    )
    start: str = setting(
        "earliest", checks.one_of("earliest", "latest"), "Where a new sketch begins to read"
    )
    windows: list[str] = setting(
        [], checks.list_of(checks.span), "The spans of time that may be asked for"
    )
    pane: str = setting("1m", checks.span, "The step in which windows move")
    window_width: int = setting(8192, checks.integer(2, MAX_WIDTH), "Counters in a pane's row")

    @property
    def window_seconds(self) -> dict[str, float]:
        return {window: checks.to_seconds(window) for window in self.windows}

    @property
    def pane_seconds(self) -> float:
        return checks.to_seconds(self.pane)

    @property
    def definition(self) -> dict[str, str | int | None]:
        """Everything that decides what the counters mean."""
        definition = {name: getattr(self, name) for name in (*_COUNTED_BY, "field", "count_field")}
        # Not the function's name: moving it to another module changes no count.
        return definition | {"extractor": None if self.extractor is None else "custom"}

    def _complete(self) -> None:
        for name in ("field", "count_field"):
            if getattr(self, name) is not None and self.format != "json":
                raise SettingsError(f"{name} applies to JSON records; add format = 'json'")
        if self.ngrams > 1 and self.tokenizer not in ("whitespace", "words"):
            raise SettingsError(
                f"ngrams = {self.ngrams} needs the tokenizer 'words' or 'whitespace', "
                f"not {self.tokenizer!r}"
            )
        for window, seconds in self.window_seconds.items():
            if seconds < self.pane_seconds:
                raise SettingsError(
                    f"the window {window!r} is shorter than the pane {self.pane!r}; "
                    "set a shorter pane"
                )
            if seconds > MAX_PANES * self.pane_seconds:
                raise SettingsError(
                    f"the window {window!r} needs over {MAX_PANES:,} panes of {self.pane!r}; "
                    "set a longer pane"
                )
