"""The summed sketch that queries are answered from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from estimators import Model, Sketch, fit
from streamproc.settings import Settings
from streamproc.storage.keys import ViewKey


def view_keys(settings: Settings) -> list[ViewKey]:
    sketches = settings.sketches.items()
    return [ViewKey(name, window) for name, s in sketches for window in (None, *s.windows)]


def is_near(fitted: int, total: int) -> bool:
    """Whether a fit to `fitted` tokens still serves a sketch of `total`."""
    return abs(total - fitted) <= fitted / 4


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
