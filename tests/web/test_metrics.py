import re
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamproc.status import Tally
from tests.support.promtool import promtool
from tests.web.backend import Backend, fetch

ROOT = Path(__file__).parents[2]


def scrape(worker):
    """Values by name and labels."""
    families = text_string_to_metric_families(fetch(worker.url, "/metrics").text)
    return {
        (sample.name.removeprefix("streamproc_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


@pytest.mark.slow
def test_promtool_finds_no_fault(worker, serve):
    worker.metrics.observe_query(0.01, "bad_request")
    for backend in (worker, serve(Backend())):
        assert promtool("check", "metrics", input=fetch(backend.url, "/metrics").text) == ""


def test_the_values_are_the_statuss(worker):
    worker.age, worker.changes = 30, {"tally": Tally(60, 5, 4, 3, 2, 1), "lag": 9}
    found, fit = scrape(worker), worker.fits["tokens"][-1]
    expected = {
        "tokens_total": 164,
        "records_total": 60,
        "skipped_records_total": 5,
        "dead_letters_total": 4,
        "lost_records_total": 3,
        "late_records_total": 2,
        "future_records_total": 1,
        "lag_records": 9,
        "view_age_seconds": 30,
        "distinct_tokens": 5,
    }
    assert {name: found[name, "tokens"] for name in expected} == expected
    assert found["alpha", "dp", "tokens"] == fit.params["dp"]["alpha"]
    assert found["sigma", "nggp", "tokens"] == fit.params["nggp"]["sigma"]
    assert found["audit_coverage_ratio", "cms", "tokens"] == 1


def test_durations_and_outcomes(worker):
    worker.metrics.observe_snapshot(0.25)
    worker.metrics.observe_refit(2)
    worker.metrics.observe_query(0.002, "ok")
    worker.metrics.observe_query(0.2, "unknown_sketch")
    found = scrape(worker)
    sums = [found[f"{work}_duration_seconds_sum",] for work in ("snapshot", "refit", "query")]
    assert sums == pytest.approx([0.25, 2, 0.202])
    assert found["query_duration_seconds_bucket", "0.0025"] == 1
    assert found["queries_total", "ok"] == found["queries_total", "unknown_sketch"] == 1


def test_queries_over_http_are_counted(worker):
    for path in ("query?token=a", "top", "top?k=0", "status"):
        fetch(worker.url, f"/api/{path}")
    found = scrape(worker)
    assert (found["queries_total", "ok"], found["queries_total", "bad_request"]) == (2, 1)
    assert found["query_duration_seconds_count",] == 3


def test_no_token_appears(worker):
    assert fetch(worker.url, "/api/query?token=whale").status == 200
    assert "whale" not in fetch(worker.url, "/metrics").text


def test_before_the_first_view_no_counter_claims_zero(serve):
    found = scrape(serve(Backend()))
    assert ("tokens_total", "tokens") not in found
    assert found["view_age_seconds", "tokens"] > 0


def test_openmetrics_is_served_on_request(worker):
    response = fetch(worker.url, "/metrics", Accept="application/openmetrics-text; version=1.0.0")
    assert response.text.endswith("# EOF\n")


def test_the_alerts_use_only_series_that_exist(worker):
    rules = (ROOT / "deploy/prometheus/alerts.yaml").read_text()
    used = set(re.findall(r"streamproc_(\w+)", rules))
    assert used
    assert used <= {name for name, *_ in scrape(worker)}


def test_the_docs_list_every_metric(worker):
    section = (ROOT / "docs/monitoring.md").read_text(encoding="utf-8").split("\n## Metrics")[1]
    cells = re.findall(r"^\| (`.*?) \|", section.split("\n## ")[0], re.MULTILINE)
    served = re.findall(r"^# TYPE streamproc_(\w+)", fetch(worker.url, "/metrics").text, re.M)
    listed = set(re.findall(r"`(\w+)`", " ".join(cells)))
    assert listed == {name for name in served if not name.endswith("_created")}
