"""The alert rules, in promtool's unit tester: each story raises its own alert and no other."""

import re
import shutil
from pathlib import Path

import pytest
import yaml

from tests.support.promtool import promtool

FOLDER = Path(__file__).parents[2] / "deploy" / "prometheus"

# One value a minute for two hours, in promtool's notation: start+step x repeats.
HEALTHY = {
    "workers": "2x120",
    "worker_problems": "0x120",
    'query_duration_seconds_bucket{le="1"}': "0+1000x120",
    'query_duration_seconds_bucket{le="2.5"}': "0+1001x120",
    'query_duration_seconds_bucket{le="+Inf"}': "0+1001x120",
    'view_age_seconds{sketch="s"}': "2x120",
    'records_total{sketch="s"}': "0+6000x120",
    'dead_letters_total{sketch="s"}': "0+40x120",
    'lost_records_total{sketch="s"}': "0x120",
    'lag_records{sketch="s"}': "200x120",
    'sketch_problems{sketch="s"}': "0x120",
    'sigma{sketch="s",estimator="nggp"}': "0.5+0.001x120",
    'audit_sample_tokens{sketch="s"}': "1024x120",
    'audit_coverage_ratio{sketch="s",estimator="nggp"}': "0.93x120",
    'audit_coverage_ratio{sketch="s",estimator="dp"}': "0.2x120",
}

# What differs from the above, and the alert that fires at the end.
STORIES = {
    "healthy": ({}, None),
    "idle": (
        {"records_total": "9x120", "dead_letters_total": "0x120", "lag_records": "0x120"},
        None,
    ),
    "no scrape": (dict.fromkeys(HEALTHY, "0x10"), "Down"),
    "database down": ({"view_age_seconds": "2x110 60+60x9"}, "ViewStale"),
    "a short rebalance": ({"view_age_seconds": "2x119 70"}, None),
    "loss": ({"lost_records_total": "0x110 7x9"}, "RecordsLost"),
    "loss seen by a new worker": ({"lost_records_total": "_x110 7x10"}, "RecordsLost"),
    "an old loss": ({"lost_records_total": "0x10 7x109"}, None),
    "growing lag": ({"lag_records": "0+20000x120"}, "FallingBehind"),
    "a backlog that shrinks": ({"lag_records": "9000000-20000x120"}, None),
    "stalled": ({"records_total": "9x120", "dead_letters_total": "0x120"}, "Stalled"),
    "unreadable records": ({"dead_letters_total": "0+120x120"}, "DeadLetters"),
    "a sketch's problem": ({"sketch_problems": "1x120"}, "Problem"),
    "a worker's problem": ({"worker_problems": "1x120"}, "Problem"),
    "slow queries": ({'query_duration_seconds_bucket{le="1"}': "0+900x120"}, "SlowQueries"),
    "low coverage": ({"audit_coverage_ratio": "0.7x120"}, "IntervalsTooNarrow"),
    "too few to tell": ({"audit_coverage_ratio": "0.7x120", "audit_sample_tokens": "9x120"}, None),
    "a new tail": ({"sigma": "0.5x90 0.8x29"}, "TailChanged"),
}


def series(changes):
    """Two workers report every series, so a rule that adds them up goes wrong."""
    for selector, values in HEALTHY.items():
        name, _, labels = selector.rstrip("}").partition("{")
        for instance in "ab":
            yield {
                "series": f'streamproc_{name}{{job="j",instance="{instance}",{labels}}}',
                "values": changes.get(selector) or changes.get(name) or values,
            }


@pytest.mark.parametrize("story", STORIES)
def test_what_fires(story, tmp_path):
    changes, alert = STORIES[story]
    firing = {
        "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "2h",
        "exp_samples": [{"labels": f'{{alertname="Streamproc{alert}"}}', "value": 1}] * bool(alert),
    }
    case = {"interval": "1m", "input_series": list(series(changes)), "promql_expr_test": [firing]}
    file = tmp_path / "test.yaml"
    file.write_text(yaml.dump({"rule_files": [str(FOLDER / "alerts.yaml")], "tests": [case]}))
    assert "SUCCESS" in promtool("test", "rules", file)


def test_every_alert_has_a_story():
    alerts = re.findall(r"alert: Streamproc(\w+)", (FOLDER / "alerts.yaml").read_text())
    assert {*alerts, None} == {alert for _, alert in STORIES.values()}


def test_the_scrape_configuration_and_its_rules_are_valid(tmp_path):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    (tmp_path / "web-token").write_text("secret")
    output = promtool("check", "config", "--lint-fatal", tmp_path / "prometheus.yaml")
    assert "rules found" in output
