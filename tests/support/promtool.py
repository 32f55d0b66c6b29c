"""Prometheus's own checker."""

import shutil
import subprocess

from tests.support.require import require


def promtool(*arguments, input=None):
    """Returns its output, or fails the test with it."""
    program = require(shutil.which("promtool"), "promtool is not on the PATH")
    done = subprocess.run([program, *arguments], input=input, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
