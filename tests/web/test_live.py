"""A real worker on Apache Kafka and PostgreSQL, seen by a browser, Prometheus and Grafana's SQL."""

import re
from pathlib import Path

import psycopg
from confluent_kafka import Producer
from playwright.sync_api import expect

from tests.cli.running import serving
from tests.support.promtool import promtool
from tests.support.wait import wait_for
from tests.web.backend import fetch
from tests.web.browser import MARKUP, chromium, look_up, watched_page

PAGE = Path(__file__).parents[2] / "docs" / "monitoring.md"
COUNTS = {token: 50 - 10 * at for at, token in enumerate(MARKUP)}


def grafana(database, app_id):
    """The rows of each query in the docs, with the macro as Grafana expands it."""
    queries = re.findall(r"```sql\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    last_hour = r"\1 BETWEEN now() - interval '1 hour' AND now()"
    with psycopg.connect(database.replace("+psycopg", "")) as connection:
        for query in queries:
            expanded = re.sub(r"\$__timeFilter\((\w+)\)", last_hour, query)
            yield connection.execute(expanded.replace("'streamproc'", f"'{app_id}'")).fetchall()


def test_every_view_of_a_worker_agrees_with_what_was_sent(kafka, postgres, unique, tmp_path):
    (tmp_path / "streamproc.toml").write_text(f"""
        broker = "{kafka.address}"
        database = "{postgres}"
        app_id = "{unique}"
        snapshot_interval = 0.5
        refit_interval = 1
        web_port = 0
        [sketches.tokens]
        topics = ["{unique}"]
        tokenizer = "none"
        windows = ["5m"]
    """)
    with serving(tmp_path, "worker", until="dashboard at") as worker, chromium() as browser:
        url = re.search(r"dashboard at (http://[\d.:]+)", worker.output())[1]
        with watched_page(browser, url) as page:
            expect(page.locator("#state")).to_have_text("No tokens yet")
            assert [fetch(url, path).status for path in ("/healthz", "/readyz")] == [200, 200]
            produce(kafka, unique)
            check_dashboard(page)
            check_metrics(url)
            wait_for(lambda: check_sql(postgres, unique), interval=0.5)
            worker.terminate()
            expect(page.locator("#state")).to_have_text("Disconnected")


def produce(kafka, topic):
    producer = Producer({"bootstrap.servers": kafka.address})
    for token, count in COUNTS.items():
        for _ in range(count):
            producer.produce(topic, token)
    producer.produce(topic, b"\xff")
    assert producer.flush(30) == 0


def check_dashboard(page):
    expect(page.locator("#total, #distinct, #lag, #dead")).to_have_text(["150", "5", "0", "1"])
    expect(page.locator("#audit")).to_contain_text("Large enough")
    expect(page.locator("#trends path.curve")).to_have_count(3)
    page.get_by_label("Last 5m").check()
    expect(page.locator("#span")).to_contain_text(" – ")
    expect(page.locator("#top-rows .name")).to_have_text(MARKUP)
    look_up(page, MARKUP[1])
    expect(page.locator("#answer")).to_contain_text(f"{MARKUP[1]}40")


def check_metrics(url):
    text = fetch(url, "/metrics").text
    assert promtool("check", "metrics", input=text) == ""
    assert 'streamproc_tokens_total{sketch="tokens"} 150.0' in text
    assert 'streamproc_dead_letters_total{sketch="tokens"} 1.0' in text
    for work in ("snapshot", "refit", "query"):
        assert re.search(rf"^streamproc_{work}_duration_seconds_count [1-9]", text, re.MULTILINE)
    assert "alert(" not in text


def check_sql(database, app_id):
    tail, rates, top = grafana(database, app_id)
    assert [row[:2] for row in top] == list(COUNTS.items())
    assert 0 <= tail[-1][2] < 1
    assert max(rate or 0 for _, rate in rates) > 0
    return True
