import subprocess
import sys

from deploy.kafka.broker import free_port
from tests.cli.running import environment

HOST = """
import asyncio, faust, mode, streamproc
app = faust.App("{name}-host", broker="kafka://{broker}", web_bind="127.0.0.1")
streamproc.install(app, streamproc.Settings(app_id="{name}", database="postgresql://{nowhere}/a"))

@app.service
class SlowToStop(mode.Service):  # a crash would end the consumer's thread before its stop
    async def on_stop(self):
        await asyncio.sleep(1)
"""


def test_a_plugin_that_cannot_start_ends_its_host_and_says_why_once(kafka, unique, tmp_path):
    nowhere = f"127.0.0.1:{free_port()}"
    source = HOST.format(name=unique, broker=kafka.address, nowhere=nowhere)
    (tmp_path / "host.py").write_text(source)
    command = [
        sys.executable,
        "-m",
        "faust",
        "-A",
        "host",
        "worker",
        "--web-port",
        str(free_port()),
    ]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment(tmp_path), capture_output=True, text=True
    )
    output = done.stdout + done.stderr
    assert done.returncode != 0
    assert output.count(f"cannot use the database postgresql+psycopg://{nowhere}") == 1
    assert "Traceback" not in output
