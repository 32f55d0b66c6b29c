"""Running the command line as a user does, in processes of its own."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.support.wait import wait_for

COMMAND = [sys.executable, "-m", "streamproc"]


def environment(folder, **more):
    """With TMPDIR inside `folder`, no test finds the `streamproc dev` of another."""
    (folder / "tmp").mkdir(exist_ok=True)
    kept = {name: value for name, value in os.environ.items() if not name.startswith("STREAMPROC_")}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return kept | {"TMPDIR": str(folder / "tmp"), "PATH": path, "COLUMNS": "80"} | more


def run(folder, *arguments, input=b"", cwd=None, **variables):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd or folder,
        env=environment(folder, **variables),
        input=input,
        capture_output=True,
        timeout=180,
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    return done


@contextmanager
def serving(folder, *arguments, until):
    """Start a command that stays up, and wait for a text in its output, kept in `.output()`."""
    log = folder / "output.log"
    with log.open("w") as file:
        process = subprocess.Popen(
            [*COMMAND, *arguments],
            cwd=folder,
            env=environment(folder),
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
        )
    process.output = log.read_text
    try:
        wait_for(lambda: until in process.output() or process.poll() is not None, timeout=180)
        assert process.poll() is None, process.output()
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(60)
        finally:
            process.kill()


def dev(folder):
    arguments = "dev", "--web-port", "0", "--snapshot-interval", "0.2"
    return serving(folder, *arguments, until="Ctrl-C stops")
