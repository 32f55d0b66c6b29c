"""The routes on a host Faust app's own web server."""

import asyncio

import faust
import pytest

from streamproc.errors import StreamprocError
from streamproc.web.server import attach
from tests.web.backend import Backend, background_loop, fetch


@pytest.fixture
def host(run):
    async def build(**settings):
        app = faust.App("shop", loop=asyncio.get_running_loop(), **settings)

        @app.page("/orders/")
        async def orders(view, request):
            return view.json(["one"])

        return app

    return lambda **settings: run(build(**settings))


def test_the_routes_sit_under_the_prefix(host, serve_app):
    app = host(web_bind="127.0.0.1")
    attach(app, Backend(web_prefix="/ops/counts").count({"whale": 3}))
    url = serve_app(app.web.web_app)
    assert fetch(url, "/ops/counts/api/top").json["results"][0]["count_min"] == 3
    assert "<title>streamproc" in fetch(url, "/ops/counts/").text
    assert fetch(url, "/ops/counts").headers["Location"] == "./counts/"
    assert fetch(url, "/api/top").status == 404


def test_the_hosts_pages_and_settings_stay_as_they_were(host, serve_app):
    def observe(app):
        url = serve_app(app.web.web_app)
        asked = [("/orders/", "GET"), ("/orders/", "POST"), ("/missing", "GET")]
        responses = [fetch(url, path, method) for path, method in asked]
        settings = {name: getattr(app.conf, name) for name in dir(app.conf) if name[:4] == "web_"}
        return settings, [(r.status, r.text, sorted(r.headers)) for r in responses]

    app = host(web_port=7001)
    attach(app, Backend(web_port=7002, web_token="s3cret"))
    settings, responses = observe(app)
    assert (settings, responses) == observe(host(web_port=7001))
    assert (settings["web_port"], responses[0][:2]) == (7001, (200, '["one"]'))


@pytest.mark.filterwarnings("ignore::faust.exceptions.AlreadyConfiguredWarning")
def test_the_hosts_address_at_the_time_decides_who_reads(host, serve_app):
    app = host()
    attach(app, Backend())
    url = serve_app(app.web.web_app)
    assert app.conf.web_bind == "0.0.0.0"
    assert "STREAMPROC_WEB_TOKEN" in fetch(url, "/streamproc/api/top").json["error"]["message"]
    app.conf.web_bind = "127.0.0.1"  # as `faust worker --web-bind` does
    assert fetch(url, "/streamproc/api/top").status == 200
    app.conf.web_transport = "unix:///run/shop.sock"
    assert fetch(url, "/streamproc/api/top").status == 403


def test_with_web_in_thread_the_worker_is_called_on_the_hosts_loop(serve_app):
    async def build():
        loop = asyncio.get_running_loop()
        return faust.App("shop", loop=loop, web_in_thread=True, web_bind="127.0.0.1")

    async def history(*_):
        return [asyncio.get_running_loop() is app.loop]

    backend = Backend()
    backend.history = history
    with background_loop() as run_host:
        app = run_host(build())
        attach(app, backend)
        url = serve_app(app.web.web_app)
        assert fetch(url, "/streamproc/api/history").json["fits"] == [True]
        assert fetch(url, "/streamproc/api/top?k=0").status == 400


def test_a_prefix_that_the_host_uses_is_left_to_it(host, serve_app, caplog):
    app = host()
    attach(app, Backend(web_prefix="/orders"))
    assert fetch(serve_app(app.web.web_app), "/orders/").json == ["one"]
    assert "another web_prefix" in caplog.text


def test_a_running_host_is_refused(host, serve_app):
    app = host()
    serve_app(app.web.web_app)
    with pytest.raises(StreamprocError, match="install streamproc before"):
        attach(app, Backend())
