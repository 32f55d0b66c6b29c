"""The cache of compiled code, seen from fresh processes."""

import os
import subprocess
import sys

import numpy as np
import pytest

from estimators.compiled import cache, checked
from estimators.compiled.machine import word_at

pytestmark = pytest.mark.slow

STEP = """
from estimators.compiled.jit import inline

@inline
def step(x):
    return x + {}
"""
CONSTANTS = "import numpy; NAMED, TABLE = {}, numpy.array([{}])"
MAIN = """
import os, sys
from estimators.compiled.jit import jit
import constants
from constants import NAMED
from step import step

@jit
def loop(x):
    return step(x) + NAMED + constants.TABLE[0]

if sys.argv[1:] == ["read-only"] and os.geteuid() == 0:  # permissions do not bind root
    def refuse(event, args):
        writes = event == "open" and "w" in str(args[1])
        if (writes or event == "os.mkdir") and str(args[0]).startswith(sys.path[0]):
            raise PermissionError(args[0])
    sys.addaudithook(refuse)
print(loop(1), "loaded" if loop.stats.cache_hits else "compiled")
"""


@pytest.fixture
def install(tmp_path):
    folder = tmp_path / "install"
    (folder / "__pycache__").mkdir(parents=True)
    (folder / "step.py").write_text(STEP.format(1))
    (folder / "constants.py").write_text(CONSTANTS.format(0, 0))
    (folder / "main.py").write_text(MAIN)
    (tmp_path / "file").touch()
    return folder


def run(install, *, writable, home, **variables):
    """Run the program. Where `home` is false, the user's cache would lie under a plain file."""
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= variables
    environment["XDG_CACHE_HOME"] = str(install.parent / ("home" if home else "file"))
    (install / "__pycache__").chmod(0o755 if writable else 0o555)
    command = [sys.executable, "-B", install / "main.py", *([] if writable else ["read-only"])]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    unsaved = not (writable or home) and "compiled" in done.stdout
    assert "set NUMBA_CACHE_DIR" in done.stderr if unsaved else done.stderr == ""
    return done.stdout.strip()


def test_a_read_only_install_runs_with_nowhere_to_write_and_caches_in_the_home(install):
    assert run(install, writable=False, home=False) == "2 compiled"
    assert run(install, writable=False, home=True) == "2 compiled"
    assert run(install, writable=False, home=True) == "2 loaded"
    assert not list((install / "__pycache__").iterdir())


def test_code_compiled_at_install_is_used_until_what_it_was_made_from_changes(install):
    (install / "__pycache__" / "main.loop-jit.py{}{}.nbi".format(*sys.version_info)).touch()
    assert run(install, writable=True, home=False) == "2 compiled"  # past the damaged index
    assert run(install, writable=False, home=False) == "2 loaded"
    (install / "step.py").write_text(STEP.format(2))
    assert run(install, writable=True, home=False) == "3 compiled"
    (install / "constants.py").write_text(CONSTANTS.format(10, 0))
    assert run(install, writable=True, home=False) == "13 compiled"
    (install / "constants.py").write_text(CONSTANTS.format(10, 100))
    assert run(install, writable=True, home=False) == "113 compiled"
    assert run(install, writable=True, home=False, NUMBA_OPT="1") == "113 compiled"


def test_portable_code_serves_another_model_of_processor(install):
    if not cache._runs_portable_code():
        pytest.skip("this processor is not x86-64-v3")
    portable = {"NUMBA_CPU_NAME": cache.PORTABLE_CPU, "NUMBA_CPU_FEATURES": ""}
    assert run(install, writable=True, home=False, **portable) == "2 compiled"
    assert run(install, writable=False, home=False) == "2 loaded"


def test_a_numba_that_has_changed_inside_gets_its_own_cache(install):
    changed = (
        "import estimators.compiled.cache as c; c._Locator.get_source_stamp = lambda s, new: 0\n"
    )
    (install / "main.py").write_text(changed + MAIN)
    runs = [run(install, writable=True, home=False) for _ in range(2)]
    assert runs == ["2 compiled", "2 loaded"]


@checked.inline
def _word(data, at):
    return word_at(data, at)


@checked.jit
def _read(data, index, word, copied):
    checked.copy_padded(data, 0, copied, data, 0)
    return data[index] + _word(data, word)


@pytest.mark.parametrize("past", [(40, 0, 0), (0, 33, 0), (0, -1, 0), (0, 0, 33)])
def test_checked_code_refuses_indices_and_intrinsics_past_an_end(past):
    data = np.zeros(40, np.uint8)
    assert _read(data, 39, 32, 32) == 0
    with pytest.raises(IndexError):
        _read(data, *past)
