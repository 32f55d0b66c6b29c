"""The leader's slower work: fits the priors, runs the audit, and lists the top tokens."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import UTC, datetime

import msgspec

from estimators import Sketch
from streamproc.messages import Result
from streamproc.settings import Settings
from streamproc.status import Audit, Fit
from streamproc.storage.database import Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.views import Head, ViewStore
from streamproc.views.loader import Loader
from streamproc.views.view import View, is_near

log = logging.getLogger(__name__)

PRIORS = ("nggp", "nigp", "dp")
TOP_IN_SQL = 100

_REST = 9
"""Seconds of rest for each second of fitting, which keeps refits to a tenth of a core."""


class Refitter:
    """Fits the priors of the leader's own views, and stores them for all workers.

    A timer calls `refit` often. It blocks, and does nothing while no view is due.
    """

    def __init__(
        self,
        settings: Settings,
        database: Database,
        loader: Loader,
        list_top: Callable[[View, int], list[Result]],
        on_refit: Callable[[float], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._settings, self._store = settings, ViewStore(database)
        self._loader, self._list_top, self._on_refit = loader, list_top, on_refit
        self._last: dict[ViewKey, tuple[str, Fit]] = {}
        """This worker's newest fits, with their views' digests. The loader may lack them."""
        self._clock, self._rested_at = clock, -math.inf

    def refit(self) -> None:
        """Fits the views that are due."""
        if self._clock() < self._rested_at:
            return
        started = time.thread_time()
        for key, head in self._loader.heads.items():
            view = self._loader.views[key]
            if view.as_of and self._is_due(key, head, view):
                self._refit(key, head, view)
        self._rested_at = self._clock() + _REST * (time.thread_time() - started)

    def _is_due(self, key: ViewKey, head: Head, view: View) -> bool:
        last = self._last[key][1] if key in self._last else head.fit
        is_outrun = view.lag > view.tally.records / 4  # a fit now would be outdated at once
        if last is None or not (is_outrun or is_near(last.total, view.sketch.total)):
            return True
        return abs((datetime.now(UTC) - last.at).total_seconds()) >= self._settings.refit_interval

    def _refit(self, key: ViewKey, head: Head, view: View) -> None:
        digest, last = self._last.get(key, ("", None))
        now, top = datetime.now(UTC), None
        if last and digest == view.digest and head.fit:
            result = msgspec.structs.replace(last, at=now)  # so the chart has idle times too
        else:
            try:
                result = fit_priors(view.sketch, now, audit=key.window is None)
                top = self._list_top(replace(view, params=result.params, models={}), TOP_IN_SQL)
            except Exception as error:
                log.exception("refitting %r failed; its parameters stay as they are", key.sketch)
                self._last[key] = "", Fit(now, view.sketch.total, {}, 0.0)
                self._store.record_failure(key, repr(error))
                return
            self._on_refit(result.seconds)
        self._store.record_fit(key, result, top, self._settings.fit_history)
        self._last[key] = view.digest, result


def fit_priors(sketch: Sketch, now: datetime, *, audit: bool) -> Fit:
    if not sketch.total:
        return Fit(now, 0, {}, 0.0)
    started = time.perf_counter()
    params = {name: dict(sketch.fit(name).params) for name in PRIORS}
    report = msgspec.convert(asdict(sketch.audit(params)), Audit) if audit else None
    return Fit(now, sketch.total, params, time.perf_counter() - started, report)
