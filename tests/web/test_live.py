"""Two workers on Apache Kafka and PostgreSQL behind nginx, seen by a browser and by monitors."""

import re
from contextlib import ExitStack
from pathlib import Path

import psycopg
from confluent_kafka import Producer
from playwright.sync_api import expect

from tests.cli.running import serving
from tests.support.nginx import nginx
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


def test_every_view_of_the_workers_agrees_with_what_was_sent(kafka, postgres, unique, tmp_path):
    settings = f"""
        broker = "{kafka.address}"
        database = "{postgres}"
        app_id = "{unique}"
        snapshot_interval = 0.5
        refit_interval = 1
        web_port = 0
        [sketches.tokens]
        topics = ["{unique}"]
        tokenizer = "none"
        windows = ["4s", "5m"]
        pane = "1s"
        [alerts.flood]
        window = "4s"
        rate = "100/s"
        [enrichments.again]
        topic = "{unique}"
        to = "{unique}-out"
        add.n.sketch = "tokens"
    """
    with ExitStack() as stack:
        workers, urls = [], []
        for folder in (tmp_path / "first", tmp_path / "second"):
            folder.mkdir()
            (folder / "streamproc.toml").write_text(settings)
            workers.append(stack.enter_context(serving(folder, "worker", until="dashboard at")))
            urls.append(re.search(r"dashboard at (http://[\d.:]+)", workers[-1].output())[1])
        both = "".join(f"server {url.removeprefix('http://')};" for url in urls)
        location = "location /ops/counts/ { proxy_pass http://both/; proxy_set_header Host $host; }"
        url = stack.enter_context(nginx(tmp_path, location, f"upstream both {{ {both} }}"))
        url += "/ops/counts"
        page = stack.enter_context(watched_page(stack.enter_context(chromium()), url))
        expect(page.locator("#state")).to_have_text("No tokens yet")
        expect(page.locator("#service")).to_contain_text("2 workers")
        wait_for(lambda: [fetch(own, "/readyz").status for own in urls] == [200, 200])
        producer = Producer({"bootstrap.servers": kafka.address})
        produce(producer, unique, COUNTS | {b"\xff": 1})
        check_dashboard(page)
        check_metrics(urls[0])
        wait_for(lambda: check_sql(postgres, unique), interval=0.5)
        check_alert(page, lambda count: produce(producer, unique, {"/login": count}))
        workers[0].terminate()
        expect(page.locator("#service")).to_contain_text("1 worker")
        expect(page.locator("#alerts")).to_contain_text("resolved")
        workers[1].terminate()
        expect(page.locator("#state")).to_have_text("Disconnected")


def produce(producer, topic, counts):
    for token, count in counts.items():
        for _ in range(count):
            producer.produce(topic, token)
    assert producer.flush(30) == 0


def check_alert(page, send):
    def shown_rate(count):
        send(count)
        found = re.search(r"at ([\d,.]+) a second since", page.inner_text("#alerts"))
        return float(found[1].replace(",", "")) if found else 0

    wait_for(lambda: shown_rate(100) > 100, interval=0.2)
    wait_for(lambda: shown_rate(2000) > 1000, interval=0.2)
    expect(page.locator("#alerts-list")).to_contain_text("at its peak; resolved")
    page.locator("#alerts-list a").click()
    expect(page.locator("#answer bdi")).to_have_text("/login")
    expect(page.locator("#series .mark.alert")).not_to_have_count(0)


def check_dashboard(page):
    expect(page.locator("#total, #distinct, #lag, #dead")).to_have_text(["150", "5", "0", "1"])
    expect(page.locator("#enrichments")).to_contain_text("Written151events with their countsLag0")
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
    assert 'streamproc_enrichment_written_total{enrichment="again"} 151.0' in text
    for work in ("snapshot", "refit", "query"):
        assert re.search(rf"^streamproc_{work}_duration_seconds_count [1-9]", text, re.MULTILINE)
    assert "alert(" not in text


def check_sql(database, app_id):
    tail, rates, top = grafana(database, app_id)
    assert [row[:2] for row in top] == list(COUNTS.items())
    assert 0 <= tail[-1][2] < 1
    assert max(rate or 0 for _, rate in rates) > 0
    return True
