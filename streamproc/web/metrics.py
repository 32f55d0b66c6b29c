"""The Prometheus metrics. No label holds a token, unless the setting `watch` names it."""

import time
from collections.abc import Callable, Iterator, Mapping

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamproc.status import SketchStatus, Status

_SLOW = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_FAST = (0.0005, 0.001, 0.0025, *_SLOW[:-1])

_SKETCH = ("sketch",)
_ESTIMATOR = ("sketch", "estimator")
_ALERT = ("sketch", "alert")
_ENRICHMENT = ("enrichment",)

# Each family that is read from the status: its labels and its help.
_FAMILIES: dict[str, tuple[tuple[str, ...], str]] = {
    "tokens_total": (_SKETCH, "Tokens counted, or their total weight."),
    "watched_tokens_total": (("sketch", "token"), "The estimated count of a token in `watch`."),
    "records_total": (_SKETCH, "Records read, whatever became of them."),
    "skipped_records_total": (_SKETCH, "Null or empty records."),
    "dead_letters_total": (_SKETCH, "Unreadable records sent to the dead-letter topic."),
    "lost_records_total": (_SKETCH, "Offsets that retention removed before they were read."),
    "filtered_records_total": (_SKETCH, "Records that `where` left out."),
    "late_records_total": (_SKETCH, "Records older than the windows and the history."),
    "future_records_total": (_SKETCH, "Records dated too far ahead for a window."),
    "lag_records": (_SKETCH, "Offsets that are in the topics and not yet in the view."),
    "shards": (_SKETCH, "Shards in the view."),
    "view_age_seconds": (_SKETCH, "Age of the view, or time spent waiting for the first."),
    "fit_age_seconds": (_SKETCH, "Time since the priors were last fitted."),
    "alpha": (_ESTIMATOR, "The prior's fitted mass."),
    "sigma": (_ESTIMATOR, "The fitted exponent of the power law."),
    "distinct_tokens": (_SKETCH, "Distinct tokens, as the audit estimates them."),
    "distinct_tokens_error": (_SKETCH, "Standard error of the number of distinct tokens."),
    "audit_sample_tokens": (_SKETCH, "Tokens that the audit counts exactly."),
    "audit_coverage_ratio": (_ESTIMATOR, "Share of audited counts inside their 95% interval."),
    "audit_error_tokens": (_ESTIMATOR, "Mean absolute error on the audited counts."),
    "alert_firing": (_ALERT, "Tokens for which the alert is firing."),
    "alert_problems": (_ALERT, "1 if the alert waits, may miss a token, or its webhook fails."),
    "alert_age_seconds": (_ALERT, "Time since the alert was last checked."),
    "enrichment_written_total": (_ENRICHMENT, "Events written with their counts."),
    "enrichment_filtered_total": (_ENRICHMENT, "Events that `where` left out."),
    "enrichment_dead_letters_total": (_ENRICHMENT, "Events that were too large for the output."),
    "enrichment_lag_records": (_ENRICHMENT, "Offsets of the input that are not yet written."),
    "enrichment_problems": (_ENRICHMENT, "Problems that the status lists for the enrichment."),
    "sketch_problems": (_SKETCH, "Problems that the status lists for the sketch."),
    "worker_problems": ((), "Problems that the status lists for this worker."),
    "workers": ((), "Workers with a recent heartbeat."),
}

# A family, its value, and the values of its labels after `sketch`.
_Reading = tuple[str, float, tuple[str, ...]]
# The counts by sketch and token.
_Watched = Callable[[], Mapping[str, Mapping[str, float]]]


class Metrics:
    """One worker's metrics, in a registry of their own, so that a host app's stay as they are."""

    def __init__(self, status: Callable[[], Status], watched: _Watched = dict) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_StatusCollector(status, watched))
        ProcessCollector(registry=self.registry)
        self._snapshot = self._histogram("snapshot", "Time to store the changed shards.", _SLOW)
        self._refit = self._histogram("refit", "Time to fit a sketch's priors.", _SLOW)
        self._query = self._histogram("query", "Time to answer a request.", _FAST)
        self._queries = Counter(
            "streamproc_queries",
            "Requests answered, by outcome: ok, or the error's code.",
            ["code"],
            registry=self.registry,
        )
        self._queries.labels("ok")

    def observe_snapshot(self, seconds: float) -> None:
        self._snapshot.observe(seconds)

    def observe_refit(self, seconds: float) -> None:
        self._refit.observe(seconds)

    def observe_query(self, seconds: float, code: str) -> None:
        self._query.observe(seconds)
        self._queries.labels(code).inc()

    def _histogram(self, work: str, text: str, buckets: tuple[float, ...]) -> Histogram:
        name = f"streamproc_{work}_duration_seconds"
        return Histogram(name, text, buckets=buckets, registry=self.registry)


class _StatusCollector(Collector):
    def __init__(self, status: Callable[[], Status], watched: _Watched) -> None:
        self._status, self._watched = status, watched
        self._born = time.monotonic()

    def collect(self) -> list[Metric]:
        status = self._status()
        families = {name: _family(name) for name in _FAMILIES}
        families["workers"].add_metric([], len(status.workers))
        families["worker_problems"].add_metric([], len(status.problems))
        for sketch in status.sketches.values():
            for name, value, labels in self._readings(sketch, status):
                families[name].add_metric([sketch.name, *labels], value)
        for alert in status.alerts:
            labels = (alert.sketch, alert.name)
            firing = sum(event.others or 1 for event in alert.firing)
            families["alert_firing"].add_metric(labels, firing)
            families["alert_problems"].add_metric(labels, bool(alert.problem))
            if alert.checked:
                age = max((status.now - alert.checked).total_seconds(), 0)
                families["alert_age_seconds"].add_metric(labels, age)
        for one in status.enrichments:
            for name, value in (
                ("written_total", one.written),
                ("filtered_total", one.filtered),
                ("dead_letters_total", one.dead_letters),
                ("lag_records", one.lag),
                ("problems", len(one.problems)),
            ):
                families[f"enrichment_{name}"].add_metric([one.name], value)
        return list(families.values())

    def _readings(self, sketch: SketchStatus, status: Status) -> Iterator[_Reading]:
        yield "sketch_problems", len(sketch.problems), ()
        if sketch.as_of is None:
            # No zeros until the view is loaded: rate() would take the whole total for a burst.
            yield "view_age_seconds", time.monotonic() - self._born, ()
            return
        yield "view_age_seconds", max((status.now - sketch.as_of).total_seconds(), 0), ()
        yield from _counts(sketch)
        for token, count in self._watched().get(sketch.name, {}).items():
            yield "watched_tokens_total", count, (token,)
        yield from _fit(sketch, status)


def _family(name: str) -> CounterMetricFamily | GaugeMetricFamily:
    labels, text = _FAMILIES[name]
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    return kind(f"streamproc_{name}", text, labels=labels)


def _counts(sketch: SketchStatus) -> Iterator[_Reading]:
    tally = sketch.tally
    yield "tokens_total", sketch.total, ()
    yield "records_total", tally.records, ()
    yield "skipped_records_total", tally.skipped, ()
    yield "dead_letters_total", tally.dead_letters, ()
    yield "lost_records_total", tally.lost, ()
    yield "filtered_records_total", tally.filtered, ()
    yield "late_records_total", tally.late, ()
    yield "future_records_total", tally.future, ()
    yield "lag_records", sketch.lag, ()
    yield "shards", sketch.shards, ()


def _fit(sketch: SketchStatus, status: Status) -> Iterator[_Reading]:
    if sketch.fit is None:
        return
    yield "fit_age_seconds", max((status.now - sketch.fit.at).total_seconds(), 0), ()
    for estimator, params in sketch.fit.params.items():
        for name in ("alpha", "sigma"):
            if name in params:
                yield name, params[name], (estimator,)
    audit = sketch.fit.audit
    if audit is None:
        return
    yield "distinct_tokens", audit.distinct, ()
    yield "distinct_tokens_error", audit.distinct_error, ()
    yield "audit_sample_tokens", audit.sample, ()
    for estimator, accuracy in audit.estimators.items():
        yield "audit_coverage_ratio", accuracy.coverage, (estimator,)
        yield "audit_error_tokens", accuracy.error, (estimator,)
