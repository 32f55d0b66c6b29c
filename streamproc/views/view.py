"""The summed sketch that queries are answered from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from estimators import Model, Sketch, fit


class ViewKey(NamedTuple):
    sketch: str
    window: str | None = None
    """A window as the settings spell it, or None for all time."""


@dataclass(frozen=True)
class View:
    """The sum of a sketch's shards, or of one window's panes, with the fitted priors."""

    sketch: Sketch
    params: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By estimator. One that is missing is fitted when it is first asked for."""
    as_of: datetime | None = None
    """When the shards were summed; None until there is a first view."""
    span: tuple[datetime, datetime] | None = None
    """The record times that a window really covers."""
    models: dict[tuple[str, str], Model] = field(default_factory=dict, repr=False)

    def model(self, estimator: str = "nggp", population: str = "stream") -> Model:
        key = estimator, population
        if key not in self.models:
            given = self.params.get(estimator, {})
            self.models[key] = fit(self.sketch.counters, estimator, population=population, **given)
        return self.models[key]
