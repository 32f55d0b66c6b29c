"""The settings of one enrichment, which writes each event of a topic again with counts."""

import graphlib
import re
from collections.abc import Mapping

from streamproc.errors import SettingsError
from streamproc.settings import checks, condition_parser
from streamproc.settings.section import Section, by_name, setting, suggestion
from streamproc.settings.sketch import SketchSettings

MAX_COUNTS = 64

_WHOLE_FIELDS = ("none", "address", "path", "number")


class CountSettings(Section):
    """One of the counts that an enrichment adds."""

    sketch: str = setting(None, checks.text, "The sketch that gives the count")
    window: str | None = setting(None, checks.span, "One of its windows; by default all time")
    each: bool = setting(False, checks.flag, "Give a count for each of the record's tokens")

    def _complete(self) -> None:
        if self.sketch is None:
            raise SettingsError("a count needs a sketch, such as { sketch = 'cards' }")


class EnrichmentSettings(Section):
    """Which topic is written again, where to, and with which counts.

    >>> add = {"card_1h": {"sketch": "cards", "window": "1h"}}
    >>> EnrichmentSettings(topic="payments", to="counted", add=add).add["card_1h"].each
    False
    """

    topic: str = setting(None, checks.topic, "The topic of the events")
    to: str = setting(None, checks.topic, "The topic that gets them with their counts")
    keyed_by: str | None = setting(None, checks.text, "The field by which producers partition")
    key: str | None = setting(None, checks.text, "The field that becomes the output's key")
    where: str | None = setting(
        None, condition_parser.check, "The condition for an event to be written"
    )
    add: dict[str, CountSettings] = setting(
        {}, by_name(CountSettings, "add", "a count", "card_1h"), "The counts, by name"
    )

    def is_keyed_for(self, sketch: SketchSettings) -> bool:
        """Whether `keyed_by` puts all the records of any one token into one partition."""
        is_whole = sketch.tokenizer in _WHOLE_FIELDS and not (sketch.pattern or sketch.extractor)
        fields = sketch.fields or (("$key",) if sketch.source == "key" and not sketch.parse else ())
        return self.keyed_by is not None and (
            sketch.group_by == self.keyed_by or (is_whole and self.keyed_by in fields)
        )

    def is_only_topic_of(self, sketch: SketchSettings) -> bool:
        return set(sketch.topics) == {self.topic} and not sketch.topic_pattern

    def check_sketches(self, sketches: Mapping[str, SketchSettings]) -> None:
        """Raises SettingsError if the sketches cannot give the counts."""
        for name, count in self.add.items():
            if count.sketch not in sketches:
                hint = suggestion(count.sketch, sketches)
                raise SettingsError(f"{name} names no sketch, as none is {count.sketch!r}; {hint}")
            if count.window is not None:
                sketches[count.sketch].window_named(count.window, f"{name}.window")
            if self.where and re.search(rf"\bcounts\.{name}\s*[<>=!]", self.where):
                raise SettingsError(
                    f"where compares counts.{name}, which is an object; compare its "
                    f"estimate, lower or upper, as in counts.{name}.lower"
                )

    def _complete(self) -> None:
        for name in ("topic", "to"):
            if getattr(self, name) is None:
                raise SettingsError(f"an enrichment needs `{name}`, the name of a topic")
        if not 1 <= len(self.add) <= MAX_COUNTS:
            raise SettingsError(
                f"add must name 1 to {MAX_COUNTS} counts, not {len(self.add)}, "
                "such as add.card_1h = { sketch = 'cards', window = '1h' }"
            )


def refuse_loops(enrichments: Mapping[str, EnrichmentSettings]) -> None:
    """Raises SettingsError if some enrichment's output leads back to its input."""
    graph: dict[str, set[str]] = {}
    for enrichment in enrichments.values():
        graph.setdefault(enrichment.to, set()).add(enrichment.topic)
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        raise SettingsError(
            f"the enrichments make a loop, {' -> '.join(error.args[1])}, in which events would be "
            "written for ever; give one of them another `to`"
        ) from None
