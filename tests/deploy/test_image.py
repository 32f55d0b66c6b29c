"""The Dockerfile's own commands, run with no container: its paths are moved into a folder."""

import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
import yaml
from confluent_kafka import Producer

from deploy.kafka.broker import free_port
from tests.support.require import require
from tests.support.wait import wait_for
from tests.web.backend import fetch

ROOT = Path(__file__).parents[2]
DOCKERFILE = ROOT / "deploy" / "Dockerfile"
IS_ROOT = os.geteuid() == 0


class Image:
    def __init__(self, root):
        self.root = root
        text = DOCKERFILE.read_text().replace("\\\n", "")
        text = re.sub(r'(?<=[ "=])/(?=src|opt/|var/|tmp)', f"{root}/", text)
        self.lines = re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE)
        self.last = dict(self.lines)

    def build(self):
        self._copy_context(self.root / "src")
        # Another user must be able to run this Python, and may not be able to read root's own.
        python = "/usr/bin" if IS_ROOT else str(Path(sys.executable).parent)
        path = f"{python}:{os.environ['PATH']}"
        variables = os.environ | {"PATH": path, "PIP_COMPILE": "false"}
        for name in ("NUMBA_CACHE_DIR", "PYTHONPATH"):
            variables.pop(name, None)
        if platform.machine() == "x86_64":  # as if it were built on another model of processor
            variables |= {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}
        check = ["python3", "-c", "import ensurepip, tomllib"]
        require(
            not subprocess.run(check, env=variables).returncode, "python3-venv 3.11+ is missing"
        )
        for instruction, command in self.lines:
            if instruction == "RUN":
                subprocess.run(command, shell=True, check=True, cwd=self.root, env=variables)
        shutil.rmtree(self.root / "src")  # the last stage does not have it
        (self.root / "tmp").mkdir()
        (self.root / "tmp").chmod(0o1777)

    def _copy_context(self, target):
        target.mkdir()
        for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
            if (ROOT / name).is_dir():
                ignore = shutil.ignore_patterns("__pycache__")
                shutil.copytree(ROOT / name, target / name, ignore=ignore)
            else:
                shutil.copy(ROOT / name, target)

    def start(self, command, variables):
        pairs = shlex.split(self.last["ENV"].replace("$PATH", os.defpath))
        user, group = map(int, self.last["USER"].split(":"))
        return subprocess.Popen(
            command,
            cwd=self.last["WORKDIR"],
            env=dict(pair.split("=", 1) for pair in pairs) | variables,
            **({"user": user, "group": group, "extra_groups": []} if IS_ROOT else {}),
        )


@pytest.fixture
def image():
    with tempfile.TemporaryDirectory(prefix="image-") as root:
        os.chmod(root, 0o755)
        image = Image(Path(root))
        image.build()
        yield image


def test_hadolint_finds_no_fault():
    subprocess.run([Path(sys.executable).with_name("hadolint"), DOCKERFILE], check=True)


@pytest.mark.timeout(900)
def test_the_image_installs_starts_counts_and_stops(image, kafka, unique):
    def status(path, **headers):
        with suppress(ConnectionError):
            return fetch(url, path, **headers).status

    def whales():
        reply = fetch(url, "/api/query?token=whale", Authorization="Bearer s3cret").json
        return reply["results"][0]["count_min"]

    port = free_port()
    url = f"http://127.0.0.1:{port}"
    variables = {
        "STREAMPROC_BROKER": kafka.address,
        "STREAMPROC_APP_ID": unique,
        "STREAMPROC_SKETCHES__TOKENS__TOPICS": unique,
        "STREAMPROC_WEB_HOST": "127.0.0.1",
        "STREAMPROC_WEB_PORT": str(port),
        "STREAMPROC_WEB_TOKEN": "s3cret",
    }
    healthcheck = json.loads(image.last["HEALTHCHECK"].partition(" CMD ")[2])
    deployment = next(yaml.safe_load_all((ROOT / "deploy/kubernetes/workers.yaml").read_text()))
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    probes = [container[f"{kind}Probe"] for kind in ("startup", "readiness", "liveness")]

    worker = image.start(
        json.loads(image.last["ENTRYPOINT"]) + json.loads(image.last["CMD"]), variables
    )
    try:
        wait_for(lambda: {status(p["httpGet"]["path"]) for p in probes} == {200}, 120, interval=0.5)
        assert image.start(healthcheck, variables).wait() == 0
        assert status("/api/top") == 401
        producer = Producer({"bootstrap.servers": kafka.address})
        producer.produce(unique, b"whale ship whale")
        assert producer.flush(30) == 0
        wait_for(lambda: whales() == 2, interval=0.5)
        worker.terminate()
        assert worker.wait(60) == 0
    finally:
        worker.kill()
    assert image.start(healthcheck, variables).wait() == 1
    assert Path(image.last["WORKDIR"], "streamproc.db").stat().st_uid != 0
    assert list(image.root.glob("tmp/**/*.nbc")) == [], "it compiled what the image should hold"
