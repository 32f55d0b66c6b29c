"""The dashboard's questions about time, in a browser, on a worker that counts an access log."""

import json
import re
import subprocess
import sys
from collections import Counter
from datetime import datetime
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.cli.running import run, serving
from tests.web.backend import fetch
from tests.web.browser import chromium, look_up, watched_page

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dashboard-time")]

MAKE_DATA = Path(__file__).parents[2] / "examples" / "make_data.py"
SETTINGS = """
[sketches.paths]
memory = "256KiB"
format = "json"
field = "path"
group_by = "tenant"
time_field = "time"
windows = ["15m"]
history = "7d"

[sketches.bytes]
memory = "64KiB"
format = "json"
field = "client"
count_field = "bytes"

[alerts.flood]
sketch = "paths"
window = "15m"
rate = "100/1m"
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "streamproc.toml").write_text(SETTINGS)
    log = subprocess.check_output([sys.executable, MAKE_DATA, "access", "--records", "6000"])
    (folder / "access.jsonl").write_bytes(log)
    with (
        serving(folder, "dev", "--web-port", "0", until="Ctrl-C stops") as dev,
        chromium() as browser,
    ):
        assert (
            run(folder, "send", "access.jsonl", "--sketch", "paths", "--timeout", 120).returncode
            == 0
        )
        url = re.search(r"http://127\.0\.0\.1:\d+", dev.output())[0]
        yield browser, url, [json.loads(line) for line in log.splitlines()]


def test_the_flood_fires_rises_and_shows_in_its_history(site):
    browser, url, _ = site
    with watched_page(browser, url) as page:
        expect(page.locator("#alerts-count")).to_have_text("1 firing")
        expect(page.locator("#rising-rows .name")).to_have_text(["/login"])
        page.locator("#alerts a").click()
        expect(page.locator("#answer")).to_contain_text("/login3,000")
        expect(page.get_by_label("Last 15m")).to_be_checked()
        expect(page.locator("#series-title")).to_have_text("Count per minute")
        expect(page.locator("#series-reading")).to_have_text(re.compile(r"peak .* · [123],\d{3}"))
        expect(page.locator("#posterior")).to_be_hidden()
    assert 'alert_firing{alert="flood",sketch="paths"} 1.0' in fetch(url, "/metrics").text


def test_a_group_and_a_dragged_range_are_in_the_address_and_in_the_counts(site):
    browser, url, log = site
    with watched_page(browser, url) as page:
        page.get_by_label("tenant").select_option("globex")
        look_up(page, path := "/api/v2/organizations/globex/projects/1000")
        expect(page.locator("#series svg")).to_have_attribute("aria-label", re.compile(f"^{path}"))
        chart = page.locator("#series")
        width = chart.bounding_box()["width"]
        chart.hover(position={"x": 0.3 * width, "y": 50})
        page.mouse.down()
        chart.hover(position={"x": 0.7 * width, "y": 50})
        page.mouse.up()
        expect(page).to_have_url(re.compile("start="))
        address = page.url.partition("#")[2]
    span = fetch(url, f"/api/query?{address}&sketch=paths").json["span"]
    start, end = map(datetime.fromisoformat, span.values())
    assert 8 <= (end - start).total_seconds() / 3600 <= 12
    within = [r for r in log if start <= datetime.fromisoformat(r["time"]) < end]
    exact = Counter(r["path"] for r in within if r["tenant"] == "globex")
    with watched_page(browser, url, address) as page:
        expect(page.locator("#answer strong")).to_have_text(str(exact[path]))
        expect(page.locator("#top-rows .count").first).to_have_text(str(max(exact.values())))
        expect(page.get_by_label("tenant")).to_have_value("globex")
        expect(page.locator("#range-name")).to_contain_text(" – ")


def test_a_span_with_no_baseline_is_not_called_calm(site):
    browser, url, _ = site
    with watched_page(browser, url, "sketch=paths&start=-3d") as page:
        expect(page.locator("#rising-note")).to_have_text(re.compile("^There are no ratios"))


def test_weights_are_not_called_tokens(site):
    browser, url, log = site
    with watched_page(browser, url, "sketch=bytes") as page:
        expect(page.locator("#total")).to_have_text(f"{sum(r['bytes'] for r in log):,}")
        expect(page.locator("#total-name, #top-unit")).to_have_text(["Total weight", "Weight"])
        expect(page.locator("#answer")).to_contain_text("of a total weight of")
        expect(page.locator("#series")).to_contain_text("give the sketch a history")


def test_on_a_phone_the_top_list_comes_first_and_keeps_its_intervals(site):
    browser, url, _ = site
    with watched_page(browser, url, viewport={"width": 360, "height": 740}) as page:
        expect(page.locator("#top-rows .range").first).to_be_visible()
        top, *later = (
            page.locator(id).bounding_box()["y"] for id in ("#top", "#lookup", "#figures")
        )
        assert top < min(later)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
