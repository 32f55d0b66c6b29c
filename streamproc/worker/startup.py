"""What a worker checks and loads before it joins its group."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import estimators
from estimators.compiled.cache import before_compiling
from streamproc import enrichment, records
from streamproc.errors import UnreachableError
from streamproc.kafka import batches
from streamproc.kafka.cluster import Cluster
from streamproc.kafka.topics import Topics
from streamproc.settings import Settings, SketchSettings
from streamproc.storage.database import Database
from streamproc.storage.views import ViewStore

_HELPER = "import estimators, gc; gc.disable(); estimators.warm_up(**{!r})"
_SELECTING = SketchSettings(format="json", field="a", where="a")
"""Reads records with the loops that an enrichment's `key` and `where` need."""


def warm_up(settings: Settings | None = None, *, second_core: bool = False) -> None:
    """Loads or compiles the loops that these settings need, or else all of them.

    With `second_core`, if there is anything to compile, another process takes on the sketches'
    loops and leaves them in the cache. A worker does without, to stay within its memory limit.
    """
    sketches = None if settings is None else list(settings.sketches.values())
    needs = {} if sketches is None else _needs(sketches)
    if sketches and settings and settings.enrichments:
        sketches.append(_SELECTING)
    with _helper(needs) if second_core and (os.cpu_count() or 1) > 1 else contextlib.nullcontext():
        estimators.warm_up(memory=False, groups=False, spans=False)
        records.warm_up(sketches)
        batches.warm_up()
        if settings is None or settings.enrichments:
            enrichment.warm_up()
    estimators.warm_up(**needs)


def _needs(sketches: list[SketchSettings]) -> dict[str, Any]:
    """The arguments of `estimators.warm_up`."""
    spans = any(s.windows or s.history for s in sketches)
    return {
        # A pane's repeats and a range's nodes are sketches of a given memory too.
        "memory": spans or any(s.memory or s.has_ranges for s in sketches),
        "groups": any(s.group_by for s in sketches),
        "ranges": sorted({s.tokenizer for s in sketches if s.has_ranges}),
        "spans": spans,
    }


@contextlib.contextmanager
def _helper(needs: dict[str, Any]) -> Iterator[None]:
    """Starts a process at the block's first compilation, and waits for it after the block.

    If it fails, the caller compiles what is missing, and so meets the same error.
    """
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        command = [sys.executable, "-P", "-c", _HELPER.format(needs)]
        with contextlib.suppress(OSError):
            started.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    try:
        with before_compiling(start):
            yield
        for process in started:
            process.wait()
    finally:
        for process in started:
            process.kill()
            process.wait()


def create_token_topics(settings: Settings, names: list[str]) -> None:
    """Creates the missing topics, and waits up to ten seconds until they have leaders."""
    if not (names and settings.create_topics):
        return
    with contextlib.closing(Cluster(settings)) as cluster:
        topics = Topics(settings, cluster)
        topics.token_topics = names
        metadata = cluster.fetch_metadata(names, ())
        missing = set(names) - metadata.sizes.keys()
        topics.create_token_topics(metadata)
        made = [p for topic in missing for p in metadata.partitions(topic)]
        deadline = time.monotonic() + 10
        while made and time.monotonic() < deadline:
            if cluster.fetch_metadata(missing, made).offsets.keys() >= set(made):
                return
            time.sleep(0.05)


def has_stored_views(database: Database) -> bool:
    """Whether there is anything to answer from without Kafka. It creates no database."""
    with contextlib.suppress(UnreachableError):
        if not database.is_blank():
            with database.reading() as connection:
                return bool(ViewStore(database).heads(connection))
    return False
