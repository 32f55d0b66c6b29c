"""The system's Chromium, headless, with every page watched for what must never happen."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.require import require

MARKUP = [
    "<img src=x onerror=alert(1)>",
    "</bdi><script>alert(2)</script>",
    '"><svg onload=alert(3)>',
    "javascript:alert(4)//&amp;#a=b%20+",
    "__proto__",
]

expect.set_options(timeout=30_000)


@contextmanager
def chromium():
    program = require(shutil.which("chromium"), "chromium is not on the PATH")
    loopback_only = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[loopback_only])


@contextmanager
def watched_page(browser, url, fragment="", **options):
    """Fails on a dialog, a script error, a blocked resource or a request outside `url`."""
    faults = []
    with browser.new_context(**options) as context:
        page = context.new_page()
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(url) or faults.append(sent.url))
        page.goto(f"{url}/#{fragment}")
        yield page
    assert faults == []


def hold(page, pattern):
    """From now on, requests that match stay unanswered. Returns them, as they come."""
    held = []
    page.route(pattern, lambda route: held.append(route))
    return held


def is_on_screen(page, selector):
    box, screen = page.locator(selector).bounding_box(), page.viewport_size
    right, bottom = box["x"] + box["width"], box["y"] + box["height"]
    return min(box["x"], box["y"], screen["width"] - right, screen["height"] - bottom) >= 0


def look_up(page, token):
    page.get_by_role("searchbox").fill(token)
    page.keyboard.press("Enter")
