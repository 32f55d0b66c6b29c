"""Every Faust app in the docs runs as printed, on a broker that lacks its topic."""

import re
import subprocess
import sys

import pytest
from confluent_kafka import Producer

from deploy.kafka.broker import free_port
from tests.cli.running import environment
from tests.faults.topics import Topics
from tests.support.wait import wait_for
from tests.test_docs import LESSONS, PAGES, blocks

APPS = {
    f"{page.stem}-{index}": block.code
    for page in PAGES
    if page not in LESSONS
    for index, block in enumerate(b for b in blocks(page) if "faust.App(" in b.code)
}

pytestmark = pytest.mark.xdist_group("doc-apps")


def test_the_manual_has_an_app():
    assert "python-0" in APPS


@pytest.mark.parametrize("name", APPS)
def test_it_shows_a_count(name, fresh_broker, tmp_path):
    broker = fresh_broker
    (tmp_path / "shop.py").write_text(APPS[name])
    topic = re.search(r'app\.topic\("([\w.-]+)"', APPS[name])[1]
    topics, log = Topics(broker.address), tmp_path / "output.log"
    assert topics.count(topic) == 0, "give each example a topic of its own"
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "faust", "-A", "shop", "worker", "-p", str(free_port())],
            cwd=tmp_path,
            env=environment(tmp_path, BROKER_URL=f"kafka://{broker.address}"),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        assert wait_for(lambda: topics.count(topic) or process.poll()) == 8, log.read_text()
        producer = Producer({"bootstrap.servers": broker.address})

        def shows_a_count():
            assert process.poll() is None, log.read_text()
            producer.produce(topic, "green tea")
            producer.flush(30)
            return re.search(r"\btea\b\D{1,30}[1-9]", log.read_text())

        wait_for(shows_a_count, timeout=120, interval=0.5)
        process.terminate()
        assert process.wait(60) == 0
        assert not re.search("Traceback|Ignoring missing topic", log.read_text())
    finally:
        process.kill()
        process.wait()
        print(log.read_text())
