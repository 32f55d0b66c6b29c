"""`streamproc size`, and the worker that compares it with its container's limit."""

import asyncio
import json
import logging

import numpy as np
import pytest
from click.testing import CliRunner

from estimators.sketch.tokens import Tokens
from streamproc.cli import main
from streamproc.records.batch import Rows
from streamproc.settings import SketchSettings
from streamproc.shards.layout import Layout
from streamproc.worker import sizing
from tests.worker.running import running, until


def size(*flags):
    return json.loads(CliRunner().invoke(main, ["size", "--json", *flags]).stdout)


def test_the_shards_follow_the_partitions_that_a_worker_owns():
    alone = size("--memory", "64MiB", "--partitions", "30")
    shared = size("--memory", "64MiB", "--partitions", "30", "--workers", "3")
    shards = [found["sketches"]["tokens"]["shards"] for found in (alone, shared)]
    assert 30 * 2**26 < shards[0] == 3 * shards[1] < 31 * 2**26
    assert alone["bytes"] == alone["shared"] + alone["sketches"]["tokens"]["bytes"]
    assert size("--topic-pattern", "logs-.*")["sketches"]["tokens"]["partitions"] == 8
    assert "A worker, at most" in CliRunner().invoke(main, ["size"]).stdout


@pytest.mark.parametrize("length", [6, 120, 3000])
@pytest.mark.parametrize("sketch", [{"memory": "64KiB", "top": 500}, {"width": 64, "top": 50}])
def test_no_part_outgrows_what_is_reckoned_for_it(sketch, length):
    settings = SketchSettings(**sketch, windows=["5m"])
    counts = Layout.of(settings).empty(pane=False)
    for first in range(0, 6000, 100):
        tokens = Tokens.of([str(n).ljust(length, "x") for n in range(first, first + 100)])
        counts.add(Rows(tokens, np.ones(100, np.int64), np.arange(100), np.zeros(100, np.int64)))
        assert counts.sketch.nbytes <= sizing._part(settings)


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/", {"memory.max": "1073741824\n"}, 2**30),
        ("0::/pods/one", {"pods/memory.max": "500", "pods/one/memory.max": "max"}, 500),
        ("5:cpu:/a\n4:memory:/docker/b", {"memory/memory.limit_in_bytes": "700"}, 700),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, None),
        (None, {}, None),
    ],
)
def test_the_limit_of_a_control_group(tmp_path, groups, files, limit):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert sizing.container_limit(tmp_path) == limit


def test_a_worker_logs_its_size_and_reports_a_limit_below_it(settings, monkeypatch, caplog):
    needed = sizing.worker_size(settings, {settings.token_topics[0]: 2}).bytes
    monkeypatch.setattr(sizing, "container_limit", lambda: needed - 1)

    async def run():
        async with running(settings) as worker:
            await until(lambda: worker.status().problems)
            assert worker.liveness().ok
            return worker.status().problems

    with caplog.at_level(logging.INFO, "streamproc"):
        (problem,) = asyncio.run(run())
    assert f"with 2 partitions this worker can need {sizing.megabytes(needed)}" in problem
    assert f"needs up to {sizing.megabytes(needed)} of memory" in caplog.text
