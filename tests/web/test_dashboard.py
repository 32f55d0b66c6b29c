import re
from contextlib import ExitStack
from datetime import UTC, datetime
from urllib.parse import urlsplit

import pytest
from aiohttp import web
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from streamproc.status import AlertStatus, Tally
from streamproc.web.routes import build_app
from tests.support.wait import wait_for
from tests.web.backend import Backend, fetch
from tests.web.browser import MARKUP, chromium, hold, is_on_screen, look_up, watched_page

pytestmark = pytest.mark.xdist_group("chromium")

ZIPF = {f"w{rank}": 20_000 // rank for rank in range(1, 5001)}
AS_GIVEN = {"tokens": {"width": 1024, "tokenizer": "none"}}
TOP = "#top-rows .name"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    with ExitStack() as stack:
        yield lambda *where, **how: stack.enter_context(watched_page(browser, *where, **how))


@pytest.fixture
def crowded(serve):
    """Far more tokens than counters."""
    return serve(Backend().count(ZIPF, ago=100).count(ZIPF).count({"w9": 4}, window="5m"))


def test_the_figures_and_the_top_tokens_follow_the_stream(worker, visit):
    page = visit(worker.url)
    expect(page.locator("#state")).to_have_text("Live")
    expect(page.locator(TOP)).to_have_text(["whale", "ship", "a+b", "é&=", "007"])
    expect(page.locator("#answer")).to_contain_text("whale120")
    expect(page.locator("#audit")).to_contain_text("Large enough")
    worker.count({"ship": 1970})
    expect(page.locator("#total")).to_have_text("2,134")
    expect(page.locator("#top-rows .count").first).to_have_text("2,000")
    expect(page.locator(TOP).first).to_have_text("ship")


def test_the_plot_marks_what_the_api_answers_for_each_estimator(crowded, visit):
    page = visit(crowded.url)
    look_up(page, "w300")
    for estimator in ("nggp", "nigp", "dp", "cmm", "cms"):
        page.get_by_label("Estimator").select_option(estimator)
        answer = fetch(crowded.url, f"/api/query?token=w300&estimator={estimator}")
        (result,) = answer.json["results"]
        expect(page.locator("text.bounds")).to_have_text("95%: {lower} – {upper}".format(**result))
        expect(page.locator("text.count-min")).to_have_text(f"count-min {result['count_min']}")
        titles = page.locator("#posterior rect title").all_text_contents()
        drawn = sum(float(re.search(r": (.*)%", title)[1]) for title in titles)
        assert drawn == pytest.approx(0 if result["mean"] is None else 100, abs=4)
    expect(page.locator("#lookup-note")).to_contain_text("Count-min has bounds")
    expect(page.locator("text.estimate")).to_have_text(f"estimate {result['count_min']}")


def test_a_top_tokens_bar_spans_its_interval(crowded, visit):
    page = visit(crowded.url, reduced_motion="reduce")
    expect(page.locator(TOP)).to_have_count(15)
    results = fetch(crowded.url, "/api/top?k=15").json["results"]
    track, spread = (
        page.locator(f"#top {kind}").last.bounding_box() for kind in (".track", ".spread")
    )
    lower = track["x"] + track["width"] * results[-1]["lower"] / results[0]["upper"]
    assert spread["x"] == pytest.approx(lower, abs=1)


def test_the_trends_and_the_advice(crowded, visit):
    page = visit(crowded.url)
    params = crowded.fits["tokens"][-1].params["nggp"]
    expect(page.locator("#sigma-reading")).to_have_text(f"{params['sigma']:.3g}")
    expect(page.locator("#trends path.curve")).to_have_count(3)
    described = page.locator("#rate svg").get_attribute("aria-label")
    peak = int(described.rpartition(" ")[2].replace(",", ""))
    assert peak == pytest.approx(sum(ZIPF.values()) / 100, rel=0.3)
    expect(page.locator("#audit")).to_contain_text("Give the sketch more memory")
    expect(page.locator("#audit")).to_contain_text('memory = "32KiB"')


def test_choices_apply_to_both_panels_and_survive_a_reload(serve, visit):
    sketches = {"urls": {"width": 64}, "words": {"width": 64, "windows": ["5m", "1h"]}}
    backend = Backend(sketches=sketches).count({"/a": 1}, "urls").count({"sea": 9}, "words")
    page = visit(serve(backend.count({"sea": 4}, "words", "5m").count({}, "words", "1h")).url)
    expect(page.locator(TOP)).to_have_text(["/a"])
    page.get_by_role("combobox", name="Sketch").select_option("words")
    page.locator("#top").get_by_role("button", name="sea").click()
    page.get_by_label("Last 1h").check()
    expect(page.locator("#top-note")).to_contain_text("No tokens in this span.")
    page.get_by_label("Last 5m").check()
    page.reload()
    expect(page.locator("#top-rows .count, #answer strong")).to_have_text(["4", "4"])
    expect(page.locator("#span")).to_contain_text(" – ")
    expect(page.get_by_role("searchbox")).to_have_value("sea")


def test_no_panel_shows_the_answer_to_another_question(worker, visit):
    page = visit(worker.url, "token=ship")
    expect(page.locator("#answer")).to_contain_text("ship30")
    expect(page.locator("#total")).to_have_text("164")
    held = hold(page, "**/api/**")
    page.get_by_label("Last 5m").check()
    scoped = page.locator("#totals, #lookup-card, #top").locator("[data-answer]")
    assert set(scoped.all_text_contents()) == {""}
    expect(page.locator("#top-state")).to_have_text("Loading…")
    look_up(page, "007")
    wait_for(lambda: page.title() and any("token=007" in route.request.url for route in held))
    for route in held:  # in the order in which they were asked, but for the top list
        route.abort() if "k=15" in route.request.url else route.continue_()
    expect(page.locator("#spoken")).to_contain_text("007: 0, not seen in this span")
    expect(page.locator("#top-state")).to_have_text("The worker does not answer.")
    expect(page.locator(TOP)).to_have_count(0)
    expect(page.locator("#total")).to_have_text("4")


def test_an_answer_that_cannot_be_renewed_says_when_it_is_from(worker, visit):
    page = visit(worker.url, timezone_id="Asia/Kolkata")
    expect(page.locator(TOP)).to_have_count(5)
    page.route("**/api/top?*", lambda route: route.fulfill(status=502, body="Bad Gateway"))
    expect(page.locator("#top-state")).to_have_text(re.compile(r"This is from [\d:]+ GMT\+5:30"))
    expect(page.locator(TOP)).to_have_count(5)


def test_a_link_that_cannot_be_followed_says_so(worker, visit):
    page = visit(worker.url, "sketch=__proto__&window=7m&group=x&estimator=x&top=-1&population=%FF")
    expect(page.locator("#answer")).to_contain_text("whale120")
    expect(page.locator("#notices p")).to_have_text(
        [re.compile(part) for part in ("sketch “__proto__”", "window “7m”", "group “x”")]
    )


def test_hostile_tokens_stay_text(serve, visit):
    shown = {token: token for token in MARKUP}
    shown |= {"\x1b[2J\x00": r"\x1b[2J\x00", "a\u202eb": r"a\u202eb"}
    backend = Backend(sketches=AS_GIVEN).count({token: 99 - at for at, token in enumerate(shown)})
    backend.changes = {"problems": MARKUP[:1]}
    page = visit(serve(backend).url)
    expect(page.locator(TOP)).to_have_text(list(shown.values()))
    for at, text in enumerate(shown.values()):
        page.locator(TOP).nth(at).click()
        expect(page.locator("#answer > *").first).to_have_text(text)
        expect(page.locator("#answer strong")).to_have_text(str(99 - at))
    expect(page.locator("#notices")).to_contain_text(MARKUP[0])
    expect(page.locator("main img, main script, [onload]")).to_have_count(0)


def test_a_token_that_cannot_be_asked_or_was_never_seen(worker, visit):
    page = visit(worker.url)
    look_up(page, MARKUP[0])
    expect(page.locator("#answer > .error:only-child")).to_contain_text(MARKUP[0])
    look_up(page, "kraken")
    expect(page.locator("#answer span")).to_have_text("never seen, among 164 tokens")
    look_up(page, "whale")
    page.get_by_label("Last 5m").check()
    expect(page.locator("#answer span")).to_have_text("not seen in this span, among 4 tokens")
    page.get_by_role("link", name="Look in all the counts").click()
    expect(page.locator("#answer")).to_contain_text("whale120")


def test_a_pasted_space_is_shown(serve, visit):
    page = visit(serve(Backend(sketches=AS_GIVEN).count({"/login": 9})).url)
    for space, shown in (" ", "␣"), ("\xa0", r"\xa0"):
        look_up(page, f"/login{space}")
        expect(page.locator("#answer bdi")).to_have_text(f"/login{shown}")
        page.get_by_role("link", name="without the space").click()
        expect(page.locator("#answer")).to_contain_text("/login9")


def test_starting_empty_stale_and_lossy(serve, visit):
    worker = serve(Backend())
    page = visit(worker.url)
    expect(page.locator("#state")).to_have_text("Starting")
    expect(page.locator("#lag, #dead")).to_have_text(["–", "–"])
    expect(page.locator("#totals")).to_have_text("The worker has not loaded the counts yet.")
    worker.count({})
    expect(page.locator("#notices")).to_contain_text("No tokens yet. Produce records to the topic")
    assert not re.search("NaN|undefined|null", page.inner_text("body"))
    worker.age, worker.changes = 300, {"tally": Tally(lost=7)}
    expect(page.locator("#state")).to_have_text("Stale · 5 min old")
    expect(page.locator("#notices")).to_contain_text("Retention removed 7 records")


def test_disconnected_and_back(worker, serve, run, visit):
    page = visit(worker.url)
    expect(page.locator("#answer")).to_contain_text("whale120")
    run(worker.server.stop())
    expect(page.locator("#state")).to_have_text("Disconnected")
    expect(page.locator("#notices")).to_contain_text("The figures below are from")
    expect(page.locator(TOP)).to_have_count(5)
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#state")).to_have_text("Disconnected · paused")
    expect(page.locator("#notices")).to_contain_text("The worker does not answer")
    page.get_by_role("button", name="Resume").click()
    look_up(page, "ship")
    expect(page.locator("#answer")).to_be_empty()
    serve(Backend(web_port=urlsplit(worker.url).port).count({"ship": 8}))
    expect(page.locator("#state")).to_have_text("Live")
    expect(page.locator("#answer")).to_contain_text("ship8")


@pytest.mark.parametrize("width", [1280, 360])
def test_without_kafka_nothing_is_called_live_or_quiet(worker, visit, width):
    checked = datetime.now(UTC)
    own = {"sketch": "tokens", "window": "5m", "condition": "over 500/1m", "checked": checked}
    worker.service = {"alerts": [AlertStatus(name="flood", **own)]}
    page = visit(worker.url, viewport={"width": width, "height": 500})
    expect(page.locator("#alerts")).to_contain_text("nothing is over 500/1m")
    page.locator("#audit").scroll_into_view_if_needed()
    worker.service |= {"outage": "no broker answers", "problems": ["no broker answers"]}
    expect(page.locator("#state")).to_have_text("Not counting")
    assert is_on_screen(page, "#state")
    expect(page.locator("#notices p")).to_have_text([re.compile("No broker answers")])
    expect(page.locator("#alerts")).to_contain_text("unknown flood cannot tell now")


def test_back_returns_to_the_earlier_view(worker, visit):
    page = visit(worker.url)
    look_up(page, "ship")
    page.get_by_label("Last 5m").check()
    expect(page.locator("#answer")).to_contain_text("ship4")
    page.go_back()
    expect(page.locator("#answer")).to_contain_text("ship30")
    page.go_back()
    expect(page.locator("#answer")).to_contain_text("whale120")
    expect(page.get_by_role("searchbox")).to_have_value("")


def test_the_range_form_fits_closes_and_checks_its_range(worker, visit):
    page = visit(worker.url)
    form, opener = page.locator("#range-form"), page.get_by_role("button", name="Range")
    for width in (320, 820, 1024, 1366):
        page.set_viewport_size({"width": width, "height": 700})
        opener.click()
        wait_for(lambda: is_on_screen(page, "#range-form"))
        page.keyboard.press("Escape") if width % 10 else page.mouse.click(2, 690)
        expect(form).to_be_hidden()
    opener.click()
    for start, end, problem in (("02", "01", "start before it ends"), ("01", "02", "the history")):
        page.get_by_label("From", exact=True).fill(f"2020-01-{start}T00:00")
        page.get_by_label("To", exact=True).fill(f"2020-01-{end}T00:00")
        page.get_by_role("button", name="Show").click()
        expect(form).to_contain_text(problem)
    page.goto(f"{worker.url}/#start=2020-01-02T00:00Z&end=2020-01-01T00:00Z")
    expect(page.locator("#notices")).to_contain_text("The range must start before it ends.")
    expect(page.locator(f"{TOP}, #total, #answer *")).to_have_count(0)


def test_pause_holds_the_page(worker, visit):
    page = visit(worker.url)
    page.clock.install()
    page.reload()
    expect(page.locator("#answer")).to_contain_text("whale120")
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#state")).to_have_text("Paused")
    page.evaluate(
        "() => { const real = fetch; self.sent = 0; fetch = (...a) => (sent++, real(...a)) }"
    )
    worker.count({"ship": 6})
    page.clock.run_for(60_000)
    assert page.evaluate("sent") == 0
    page.get_by_role("button", name="Resume").click()
    expect(page.locator("#total")).to_have_text("170")


def test_signing_in_under_a_prefix(serve_app, visit):
    host = web.Application()
    host.add_subapp("/ops", build_app(Backend(web_token="clé").count({"a": 3}), lambda: "0.0.0.0"))
    page = visit(serve_app(host) + "/ops")
    expect(page.get_by_label("Access token")).to_be_focused()
    page.keyboard.type("wrong\n")
    expect(page.get_by_role("alert")).to_have_text("The worker refused that token.")
    page.keyboard.type("clé\n")
    expect(page.locator("#total")).to_have_text("3")
    page.reload()
    expect(page.locator(TOP)).to_have_text(["a"])
    assert "cl" not in page.url


def test_a_server_with_no_token_to_ask_for_says_what_to_set(serve_app, visit):
    page = visit(serve_app(build_app(Backend(), lambda: "0.0.0.0")))
    expect(page.locator("#notices")).to_contain_text("STREAMPROC_WEB_TOKEN")


def test_the_keyboard_reaches_everything(worker, visit):
    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    page = visit(worker.url)
    expect(page.locator(TOP)).to_have_count(5)
    press("Tab", "ArrowRight")
    expect(page.locator(TOP)).to_have_text(["ship"])
    press("ArrowLeft", "Tab", "Tab", "Tab", *"007", "Enter")
    expect(page.locator("#spoken")).to_contain_text("007: 2,")
    press("Tab", "Tab", "Tab", "End")
    expect(page.locator("#lookup-note")).to_contain_text("Count-min has bounds")
    press("Tab", "Tab", "Tab", "Tab", "Home", "ArrowDown", "Enter")
    expect(page.locator("#answer")).to_contain_text("ship30")
    worker.count({"ship": 500})
    expect(page.locator(TOP).first).to_have_text("ship")
    expect(page.locator("#top").get_by_role("button", name="ship")).to_be_focused()


def test_nothing_overflows_a_narrow_screen(serve, visit):
    backend = Backend(sketches={"s" * 64: {"windows": ["5m", "1h", "6h", "1d"]}, "b": {}})
    backend.count({"x" * 250: 4 * 10**12, "y": 10**9}, "s" * 64)
    page = visit(serve(backend).url, viewport={"width": 320, "height": 640})
    expect(page.locator("#answer strong")).to_be_visible()
    expect(page.locator(TOP)).to_have_count(2)
    overflowing = (
        "all => all.filter(e => e.scrollWidth > e.clientWidth).map(e => e.id || e.tagName)"
    )
    assert page.locator("html, .card, .scroll").evaluate_all(overflowing) == []


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_axe_finds_no_barrier(crowded, visit, scheme):
    page = visit(crowded.url, "token=w300", color_scheme=scheme)
    expect(page.locator("#posterior svg")).to_be_visible()
    expect(page.locator(TOP)).to_have_count(15)
    results = Axe().run(page, options={"preload": False})
    assert results.violations_count == 0, results.generate_report()


@pytest.mark.parametrize("width", [1440, 360])
def test_long_tokens_keep_the_part_that_differs(serve, visit, width):
    paths = [f"/api/v2/{'organization/' * 20}{id}/{'x' * 200}" for id in range(7001, 7009)]
    paths += [f"/{id}/{'y' * 300}" for id in ("left", "right")] + ["z" * 300 + "end"]
    paths += [f"/{'a' * 90}/{one}/{'b' * 90}/{two}/{'c' * 90}" for one in "PQ" for two in "RS"]
    backend = Backend(sketches=AS_GIVEN).count({path: 99 - at for at, path in enumerate(paths)})
    page = visit(serve(backend).url, viewport={"width": width, "height": 900})
    kept = [*map(str, range(7001, 7009)), "left", "right", "end", "P.*R", "P.*S", "Q.*R", "Q.*S"]
    expect(page.locator(TOP)).to_have_text([re.compile(part) for part in kept])
    assert max(map(len, page.locator(TOP).all_text_contents())) < 160


def test_a_list_that_may_be_incomplete_says_so(serve, visit):
    backend = Backend().count({"heavy": 3}).count({f"id{n}": 1 for n in range(3000)})
    expect(visit(serve(backend).url).locator("#top-note")).to_contain_text("may")
