"""A real `streamproc` process, seen from outside."""

import contextlib
import json
import multiprocessing
import os
import signal
import sys
import urllib.error
import urllib.request

import psutil

from deploy.kafka.broker import free_port
from tests.support.wait import wait_for

PATIENCE = 180
"""Seconds to wait for anything. It is only reached on failure, so it allows for a busy machine."""
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))

# Imports and compiled code take most of a worker's start, so one server loads them for all.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["tests.faults.traps"])


def _run_command(arguments, log, port, cold):
    os.chdir(log.parent)
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    for name in [name for name in os.environ if name.startswith("STREAMPROC_")]:
        del os.environ[name]
    os.environ["STREAMPROC_WEB_PORT"] = str(port)
    if cold:
        os.execv(sys.executable, [sys.executable, "-m", "streamproc", *arguments])
    from tests.faults import traps  # here, as it patches the process that imports it

    traps.run(arguments, log.with_suffix(".trap"))


class Process:
    """A `cold` one is a new interpreter, exactly as a user starts it, and has no traps."""

    def __init__(self, directory, arguments, *, cold=False):
        self.port = free_port()
        self.log = directory / f"{len(list(directory.glob('*.log'))):03}-{arguments[0]}.log"
        self.log.touch()
        self._trap = self.log.with_suffix(".trap")
        given = list(map(str, arguments)), self.log, self.port, cold
        self._process = FORKS.Process(target=_run_command, args=given)
        self._process.start()
        self.pid = self._process.pid
        self.ended_on_purpose = False

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def check_alive(self):
        if not self.ended_on_purpose and not self._process.is_alive():
            raise RuntimeError(f"{self.log.name} ended by itself:\n{self.output[-3000:]}")

    def get(self, path):
        """The status code and the body; the code is None if there is no answer."""
        self.check_alive()
        try:
            with LOOPBACK.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()
        except OSError as error:
            return None, str(error)

    def json(self, path):
        code, body = self.get(path)
        assert code == 200, f"{path} gave {code}: {body}"
        return json.loads(body)

    def await_code(self, path, expected):
        def answers():
            code, body = self.get(path)
            assert code == expected, f"{path} of {self.log.name} gave {code}: {body}"
            return body

        return wait_for(answers, PATIENCE, interval=0.2)

    def ready(self):
        self.await_code("/readyz", 200)
        return self

    def wait(self):
        """The exit status of a process that is meant to end."""
        self.ended_on_purpose = True
        self._process.join(PATIENCE)
        assert not self._process.is_alive(), f"{self.log.name} does not end"
        return self._process.exitcode

    def terminate(self):
        self.check_alive()
        self._process.terminate()
        assert self.wait() == 0, self.output[-3000:]

    def kill(self):
        self._process.kill()
        self.wait()

    def freeze(self):
        os.kill(self.pid, signal.SIGSTOP)
        self.await_frozen()

    def wake(self):
        os.kill(self.pid, signal.SIGCONT)

    def await_frozen(self):
        wait_for(lambda: psutil.Process(self.pid).status() == psutil.STATUS_STOPPED, PATIENCE)

    @contextlib.contextmanager
    def trap(self, name):
        """Sets a trap of traps.py, and on leaving waits until the worker has walked into it."""
        self._trap.with_suffix(".new").write_text(name)
        self._trap.with_suffix(".new").rename(self._trap)
        yield
        wait_for(lambda: self.check_alive() or not self._trap.exists(), PATIENCE)

    def freeze_in(self, trap):
        """Returns once live traffic has led the worker into a trap that freezes it."""
        with self.trap(trap):
            pass
        self.await_frozen()
