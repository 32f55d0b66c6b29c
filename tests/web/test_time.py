"""The dashboard's questions about time, in a browser, on a worker that counts an access log."""

import json
import re
import subprocess
import sys
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.cli.running import run, serving
from tests.support.wait import wait_for
from tests.web.backend import fetch
from tests.web.browser import chromium, is_on_screen, look_up, watched_page

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dashboard-time")]

HOUR = timedelta(hours=1)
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

[sketches.clients]
memory = "64KiB"
format = "json"
field = "client"
tokenizer = "address"

[sketches.routes]
memory = "256KiB"
format = "json"
field = "path"
tokenizer = "path"

[sketches.statuses]
memory = "16KiB"
format = "json"
field = "status"
tokenizer = "number"

[alerts.flood]
sketch = "paths"
window = "15m"
rate = "100/1m"
"""


def within(log, start, end):
    return [r for r in log if start <= datetime.fromisoformat(r["time"]) < end]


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
    with watched_page(browser, url, viewport={"width": 1280, "height": 800}) as page:
        expect(page.locator("#alerts-count")).to_have_text("1 firing")
        expect(page.locator("#rising-rows .name")).to_have_text(["/login"])
        page.locator("#alerts a").click()
        expect(page.locator("#answer")).to_contain_text("/login3,000")
        expect(page.locator("#series-title")).to_have_text("Count per 5 minutes")
        expect(page.locator("#series-reading")).to_have_text(re.compile(r"peak .* · [123],\d{3}"))
        expect(page.locator("#series .mark.alert")).to_have_count(1)
        expect(page.locator("#series-warning")).to_contain_text("Some points span more than 5m")
        expect(page.locator("#posterior")).to_be_hidden()
        assert is_on_screen(page, "#series")
        assert page.evaluate("scrollY") == 0
    assert 'alert_firing{alert="flood",sketch="paths"} 1.0' in fetch(url, "/metrics").text


def test_the_keyboard_reads_and_zooms_the_chart_and_back_undoes_it(site):
    browser, url, log = site
    path = Counter(r["path"] for r in log).most_common(2)[1][0]
    with watched_page(browser, url, f"token={path}&start=-6h") as page:
        expect(page.locator("#series-title")).to_have_text("Count per 5 minutes")
        span = fetch(url, f"/api/query?sketch=paths&token={path}&start=-6h").json["span"]
        start = datetime.fromisoformat(span["start"])
        first = [r for r in within(log, start, start + HOUR) if r["path"] == path]
        page.locator("#series").press("Home")
        reading = f"{int(len(first) * 10 / 12 + 0.5) / 10:g} per 5 minutes, of {len(first)} in all"
        expect(page.locator("#series-reading")).to_contain_text(reading)
        page.keyboard.press("Shift+ArrowRight")
        page.keyboard.press("Enter")
        both = within(log, start, start + 2 * HOUR)
        expect(page.locator("#total")).to_have_text(f"{len(both):,}")
        expect(page.locator("#distinct")).to_have_text(f"{len({r['path'] for r in both}):,}")
        page.locator("#variety:has(svg)").press("Home")
        distinct = len({r["path"] for r in within(log, start, start + HOUR)})
        expect(page.locator("#variety-reading")).to_contain_text(f" · {distinct}")
        page.go_back()
        expect(page.get_by_label("Last 6h")).to_be_checked()


def test_a_widened_range_is_explained_in_the_readers_zone(site):
    browser, url, _ = site
    zone = ZoneInfo("Asia/Kolkata")
    start = (datetime.now(zone) - 8 * HOUR).replace(minute=0)
    times = [f"{start + n * HOUR / 2:%H:%M}" for n in range(-1, 4)]
    with watched_page(browser, url, timezone_id=zone.key) as page:
        page.get_by_role("button", name="Range").click()
        page.get_by_label("From", exact=True).fill(f"{start:%Y-%m-%dT%H:%M}")
        page.get_by_label("To", exact=True).fill(f"{start + HOUR:%Y-%m-%dT%H:%M}")
        page.get_by_role("button", name="Show").click()
        covered = rf"{times[0]} – .*{times[4]} GMT\+5:30"
        expect(page.locator("#range-name")).to_have_text(re.compile(covered))
        said = re.compile(f"{covered}. That is wider than .*{times[1]} – .*{times[3]}")
        expect(page.locator("#totals-span")).to_have_text(said)


def test_going_down_into_subnets_and_paths_and_quantiles(site):
    browser, url, log = site
    names = "#top-rows .name"
    with watched_page(browser, url, "sketch=clients") as page:
        page.get_by_label("List by").select_option("16,32")
        expect(page.locator(names)).to_have_text(["198.51.0.0/16", "203.0.0.0/16"])
        for subnet in ("203.0.0.0/16", "203.0.113.0/24"):
            page.locator("#top").get_by_role("button", name=subnet).click()
        expect(page.locator(names)).to_have_text(["203.0.113.7"])
        expect(page.locator("#answer")).to_contain_text("203.0.113.0/243,000")
        page.locator("#trail").get_by_role("link", name="203.0.0.0/8").click()
        expect(page.locator(names)).to_have_text(["203.0.0.0/16"])
        page.goto(f"{url}/#sketch=routes&within=/api/v2/organizations/*")
        tenants = Counter(r["tenant"] for r in log if r["path"] != "/login").most_common()
        expect(page.locator(names)).to_have_text([re.compile(rf"/{t}/\*") for t, _ in tenants])
        page.get_by_role("combobox", name="Sketch").select_option("statuses")
        statuses = sorted(r["status"] for r in log)
        for name, share in ("Median", 0.5), ("90th percentile", 0.9):
            expected = f"{name}{statuses[int(share * len(log))]}"
            expect(page.locator("#figures")).to_contain_text(expected)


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
    exact = Counter(r["path"] for r in within(log, start, end) if r["tenant"] == "globex")
    with watched_page(browser, url, address) as page:
        expect(page.locator("#answer strong")).to_have_text(str(exact[path]))
        expect(page.locator("#top-rows .count").first).to_have_text(str(max(exact.values())))
        expect(page.get_by_label("tenant")).to_have_value("globex")
        expect(page.locator("#total")).to_have_text(f"{exact.total():,}")
        expect(page.locator("#totals-span")).to_contain_text("globex only")
        expect(page.locator("#range-name")).to_contain_text(" – ")


def test_a_revision_and_a_gap_are_marked_on_the_chart(site):
    browser, url, _ = site
    at = datetime.now(UTC) - 3 * HOUR

    def revised(route):
        status = route.fetch().json()
        sketch = status["sketches"]["paths"]
        sketch["revisions"].append({"revision": 2, "since": at.isoformat()})
        sketch["gaps"] = [{"start": None, "end": (at - 2 * HOUR).isoformat(), "cause": "unread"}]
        route.fulfill(json=status)

    with watched_page(browser, url, "start=-6h") as page:
        page.route("**/api/status?", revised)
        marks = page.locator("#series text:is(.gap, .revision)")
        expect(marks).to_have_text(["not all counted", "revision 2"])
        page.unroute_all(behavior="ignoreErrors")


def test_a_span_with_no_baseline_is_not_called_calm(site):
    browser, url, _ = site
    with watched_page(browser, url, "sketch=paths&start=-3d") as page:
        expect(page.locator("#rising-note")).to_have_text(re.compile("^There are no ratios"))


def test_weights_are_not_called_tokens(site):
    browser, url, log = site
    with watched_page(browser, url, "sketch=bytes") as page:
        expect(page.locator("#total")).to_have_text(f"{sum(r['bytes'] for r in log):,}")
        expect(page.locator("#figures div:first-child dt, #top-unit")).to_have_text(
            ["Total weight", "Weight"]
        )
        expect(page.locator("#answer")).to_contain_text("of a total weight of")
        expect(page.locator("#history")).to_contain_text("give the sketch a history")


def test_on_a_phone_a_tap_brings_the_answer_and_reads_the_chart(site):
    browser, url, _ = site
    with watched_page(browser, url, viewport={"width": 360, "height": 740}, has_touch=True) as page:
        expect(page.locator("#top-rows .range").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        for target in ("#top-rows tr:nth-child(2)", "#alerts a"):
            page.evaluate("scrollTo(0, 0)")
            assert not is_on_screen(page, "#token")
            page.locator(target).tap()
            expect(page.locator("#series svg")).to_be_visible()
            wait_for(lambda: is_on_screen(page, "#answer") and is_on_screen(page, "#series"))
        page.locator("#series").tap(position={"x": 60, "y": 100})
        expect(page.locator("#series-reading")).to_have_text(re.compile(r"^\d.* · 0"))
