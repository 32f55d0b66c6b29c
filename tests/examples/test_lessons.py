"""The tutorial and each recipe, followed as a reader would, in a new folder.

`toml` is saved as the settings, and `python` under the name in its first line. `sh` is a command
that stays up. Each command of a `console` block must print what is shown, and one that only asks
is repeated until it does.
"""

import doctest
import re
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from deploy.kafka.broker import free_port
from deploy.registry.registry import LocalRegistry
from tests.cli.running import environment
from tests.support.require import require
from tests.support.wait import wait_for
from tests.test_docs import FLAGS, LESSONS, NOT_RUN, ROOT, blocks, steps

pytestmark = [pytest.mark.xdist_group("doc-apps"), pytest.mark.timeout(900)]

REGISTRY = "http://localhost:8081/apis/ccompat/v6"
DATABASE = "postgresql://localhost/counts"
ASKS = ("streamproc top", "streamproc query", "streamproc status")


def lessons():
    tutorial, recipes = LESSONS
    yield "tutorial", blocks(tutorial)
    lines = recipes.read_text(encoding="utf-8").splitlines()
    starts = [n for n, line in enumerate(lines) if line.startswith("## ")]
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        own = [block for block in blocks(recipes) if start < block.line < stop]
        if any(block.marker != NOT_RUN for block in own):  # or else it has a test of its own
            yield lines[start][3:], own


@contextmanager
def staying_up(command, folder, variables):
    log = folder / "output.log"
    command += f" --web-port {free_port()}"
    with log.open("w") as output:
        process = subprocess.Popen(
            command.split(), cwd=folder, env=variables, stdout=output, stderr=output
        )
    try:
        is_up = re.compile(r"is ready|ready: counting|OK \^")
        wait_for(lambda: is_up.search(log.read_text()) or process.poll() is not None, 300)
        assert process.poll() is None
        yield
        process.terminate()
        assert process.wait(60) == 0
    finally:
        process.kill()
        process.wait()
        print(log.read_text())


def check(command, shown, folder, variables):
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", command],
        cwd=folder,
        env=variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=400,
    )
    output = re.sub(r"\x1b\[0m", "", done.stdout).strip()  # which Maven prints even with -B
    same = doctest.OutputChecker().check_output(shown.strip(), output, FLAGS)
    assert (done.returncode, same) == (0, True), f"$ {command}\n{output}"
    return True


@pytest.mark.parametrize("lesson", [pytest.param(parts, id=name) for name, parts in lessons()])
def test_it_goes_as_printed(lesson, tmp_path, request):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    text, addresses = "".join(block.code for block in lesson), {}
    variables = environment(tmp_path, PYTHONUNBUFFERED="1", COLUMNS="100")
    for program in {"kcat", "mvn"} & set(text.split()):
        require(shutil.which(program), f"{program} is not on the PATH")
    with ExitStack() as stack:
        if "streamproc dev" not in text:
            broker = request.getfixturevalue("fresh_broker").address
            addresses["localhost:9092"] = variables["STREAMPROC_BROKER"] = broker
        if DATABASE in text:
            addresses[DATABASE] = request.getfixturevalue("postgres")
        if REGISTRY in text:
            addresses[REGISTRY] = stack.enter_context(LocalRegistry()).url
        for block in (block for block in lesson if block.marker != NOT_RUN):
            for printed, real in addresses.items():
                block = block._replace(code=block.code.replace(printed, real))
            if block.language in ("toml", "python"):
                name = "streamproc.toml" if block.language == "toml" else block.code.split()[1]
                (tmp_path / name).write_text(block.code)
            elif block.language == "sh":
                stack.enter_context(staying_up(block.code, tmp_path, variables))
            else:
                for step in steps(block):
                    ask = lambda step=step: check(*step, tmp_path, variables)  # noqa: E731
                    wait_for(ask, 30 if step[0].startswith(ASKS) else 0, interval=1)
