"""The recipe from nginx's log to a page, with the real servers and the rules in deploy/."""

import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPConnection

import pytest
import yaml

from deploy.servers import free_port
from tests.cli.running import serving
from tests.support.nginx import TRUSTING, nginx
from tests.support.receiver import receiving
from tests.support.require import require
from tests.support.wait import wait_for
from tests.test_docs import ROOT, blocks

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]


@contextmanager
def running(*command):
    process = subprocess.Popen(command, start_new_session=True)
    try:
        yield process
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def get(address, path, **headers):
    """The body, or None while nothing listens there."""
    connection = HTTPConnection(address, timeout=30)
    with suppress(ConnectionError):
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.read() if response.status < 300 else None


def data(prometheus, path):
    return json.loads(wait_for(lambda: get(prometheus, f"/api/v1/{path}")))["data"]


def start_alertmanager(folder, address, pager):
    names = "alertmanager", "prometheus-alertmanager"
    program = require(next(filter(shutil.which, names), None), "Alertmanager is not on the PATH")
    route = {"receiver": "pager", "group_by": ["..."], "group_wait": "0s"}
    receivers = [{"name": "pager", "webhook_configs": [{"url": pager}]}]
    (folder / "am.yaml").write_text(yaml.dump({"route": route, "receivers": receivers}))
    return running(
        program, f"--config.file={folder}/am.yaml", f"--storage.path={folder}/am",
        f"--web.listen-address={address}", "--cluster.listen-address=",
    )  # fmt: skip


def start_prometheus(folder, address, worker, alertmanager):
    program = require(shutil.which("prometheus"), "prometheus is not on the PATH")
    shutil.copytree(ROOT / "deploy" / "prometheus", folder, dirs_exist_ok=True)
    (folder / "web-token").write_text("secret")
    config = yaml.safe_load((folder / "prometheus.yaml").read_text())
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [worker]
    config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"] = [alertmanager]
    (folder / "prometheus.yaml").write_text(yaml.dump(config))
    return running(
        program, f"--config.file={folder}/prometheus.yaml", f"--storage.tsdb.path={folder}/tsdb",
        f"--web.listen-address={address}", "--rules.alert.resend-delay=1s",
    )  # fmt: skip


def test_a_flooding_subnet_and_a_dead_worker_both_page(kafka, unique, tmp_path):
    require(shutil.which("kcat"), "kcat is not on the PATH")
    recipe = blocks(ROOT / "docs" / "recipes.md")
    at = next(n for n, block in enumerate(recipe) if '["nginx"]' in block.code)
    worker, alertmanager, prometheus = (f"127.0.0.1:{free_port()}" for _ in range(3))
    settings = recipe[at].code.replace("localhost:9093", alertmanager).replace("nginx", unique)
    own = f'broker = "{kafka.address}"\napp_id = "{unique}"\nweb_token = "secret"\n'
    (tmp_path / "streamproc.toml").write_text(own + settings)
    shipper = recipe[at + 1].code.splitlines()[1].replace("/var/log/nginx", str(tmp_path))
    shipper = shipper.replace("localhost:9092", kafka.address).replace("-t nginx", f"-t {unique}")

    def paged(name):
        alerts = [alert for body in pager.bodies for alert in body["alerts"]]
        return [alert for alert in alerts if alert["labels"]["alertname"] == name]

    with ExitStack() as stack:
        pager = stack.enter_context(receiving())
        stack.enter_context(start_alertmanager(tmp_path, alertmanager, pager.url))
        site = stack.enter_context(nginx(tmp_path, "location / { return 204; }", TRUSTING))[7:]
        flags = "--web-port", worker.rpartition(":")[2], "--snapshot-interval", "0.3"
        process = stack.enter_context(serving(tmp_path, "worker", *flags, until="ready"))
        server = stack.enter_context(start_prometheus(tmp_path, prometheus, worker, alertmanager))
        stack.enter_context(running("sh", "-c", shipper.replace("tail -F", "tail -n +1 -F")))
        # The others also push the flood's last lines through kcat's buffer.
        others = [f"2001:db8:{n:x}::1" if n % 2 else f"198.51.{n}.1" for n in range(200)]
        for client in [f"203.0.113.{n}" for n in range(100)] * 12 + others:
            assert get(site, "/", **{"X-Forwarded-For": client}) == b""

        (page,) = wait_for(lambda: paged("flood"))
        assert (page["status"], page["labels"]["token"]) == ("firing", "203.0.113.0/24")
        assert page["annotations"]["summary"].startswith("'203.0.113.0/24' is over 1000/1m, at ")
        watched = "query?query=streamproc_watched_tokens_total"
        wait_for(lambda: [r["value"][1] for r in data(prometheus, watched)["result"]] == ["1200"])
        wait_for(
            lambda: (
                {(r["health"], r["state"]) for r in data(prometheus, "rules")["groups"][0]["rules"]}
                == {("ok", "inactive")}
            )
        )

        process.terminate()
        rules = tmp_path / "alerts.yaml"
        rules.write_text(re.sub(r"for: \w+", "for: 0s", rules.read_text()))  # or it takes minutes
        server.send_signal(signal.SIGHUP)
        assert wait_for(lambda: paged("StreamprocDown"))[0]["labels"]["severity"] == "critical"
