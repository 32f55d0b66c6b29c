"""The summed sketch that queries are answered from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from estimators import Fitted, Model, Sketch, fit
from streamproc.settings import Settings
from streamproc.status import Refusal, Tally
from streamproc.storage.keys import ViewKey


def view_keys(settings: Settings) -> list[ViewKey]:
    sketches = settings.sketches.items()
    return [ViewKey(name, window) for name, s in sketches for window in (None, *s.windows)]


def is_near(fitted: int, total: int) -> bool:
    """Whether a fit to `fitted` tokens still serves a sketch of `total`."""
    return abs(total - fitted) <= fitted / 4


@dataclass(frozen=True)
class View:
    """The sum of a sketch's shards, or of some of their panes, with the fitted priors."""

    sketch: Sketch
    params: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By estimator. One that is missing is fitted when it is first asked for."""
    as_of: datetime | None = None
    """When the shards were summed; None until there is a first view."""
    span: tuple[datetime, datetime] | None = None
    """The record times that a window really covers."""
    models: dict[Any, Any] = field(default_factory=dict, repr=False)
    groups: Any = None
    records: int | None = None
    tally: Tally = field(default_factory=Tally)
    lag: int = 0
    problems: Sequence[str] = ()
    advice: Sequence[str] = ()
    refusal: Refusal | None = None
    history: Any = None

    def model(self, estimator: str = "nggp", population: str = "stream") -> Model:
        key = estimator, population
        if key not in self.models:
            given = self.params.get(estimator, {})
            self.models[key] = fit(self.sketch.counters, estimator, population=population, **given)
        return self.models[key]

    def fitted(
        self, estimator: str = "nggp", population: str = "stream", group: str | None = None
    ) -> Fitted:
        key = estimator, population, group
        if key not in self.models:
            source = self.sketch if group is None else self.group(group)
            given = self.params.get(estimator, {}) if group is None else {}
            self.models[key] = source.fit(estimator, population=population, **given)
        return self.models[key]

    def is_fitted(self, estimator: str, population: str, group: str | None = None) -> bool:
        return (estimator, population, group) in self.models

    def group(self, name: str) -> Any:
        return self.groups.group(name)
