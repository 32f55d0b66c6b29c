import json
import math
import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen

import pytest
from confluent_kafka import Producer

from deploy.kafka.broker import free_port
from streamproc import Client, Settings
from tests.cli.running import environment
from tests.client.topics import read
from tests.support.wait import wait_for

EXAMPLE = Path(__file__).parents[2] / "examples" / "rarity.py"


@pytest.fixture
def example(kafka, unique, tmp_path):
    """The example, started as its docstring says."""
    port, log = free_port(), tmp_path / "output.log"
    with log.open("w") as output:
        process = subprocess.Popen(
            [sys.executable, EXAMPLE, "worker", "--web-port", str(port)],
            cwd=tmp_path,
            env=environment(tmp_path, BROKER_URL=f"kafka://{kafka.address}", RARITY_NAME=unique),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    process.url, process.output = f"http://127.0.0.1:{port}", log.read_text
    yield process
    process.kill()
    process.wait()
    print(log.read_text())


def is_up(url):
    try:
        return urlopen(url, timeout=10).status == 200
    except OSError:
        return False


def test_messages_are_enriched_with_their_words_rarity(example, kafka, unique):
    wait_for(lambda: is_up(f"{example.url}/streamproc/readyz") or example.poll(), timeout=180)
    producer = Producer({"bootstrap.servers": kafka.address})
    settings = Settings(broker=kafka.address, app_id=f"{unique}-counts")

    def write(author, text):
        producer.produce(f"{unique}.messages", json.dumps({"text": text}), author)
        assert producer.flush(60) == 0

    for _ in range(5):
        write("ishmael", "the sea, the ship")
    write("ahab", "The whale")
    with Client(settings, timeout=60) as client:
        wait_for(lambda: client.query([]).total == 22, interval=0.2)
    write("ishmael", "The WHALE -- kraken")

    events = [json.loads(record.value()) for record in read(settings, f"{unique}.enriched", 7)]
    (last,) = [event for event in events if event["written"] == 6]
    counts = {"The": 11, "WHALE": 1, "kraken": 0}
    # The agent may see its message before or after the plugin has counted it.
    assert last["rarity"] in [
        {word: round(math.log2((23 + 3 * own) / (n + own + 1)), 2) for word, n in counts.items()}
        for own in (0, 1)
    ]
    example.terminate()
    assert example.wait(60) == 0
    assert "Traceback" not in example.output()
