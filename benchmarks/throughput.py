"""A backlog on Apache Kafka, read by a worker and by its peers."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.report import figure, named, table, times
from benchmarks.rig import Rig, first_line
from benchmarks.workers import catch_up
from benchmarks.works import AVRO, DOCUMENTS, JSON, SELECTED, TOKENS, Work
from deploy.servers import Jars

WORKS = (TOKENS, JSON, SELECTED, AVRO, DOCUMENTS)
MEMORY = "2MiB"
"""As much as the default width and depth take."""

_JAVA = Path(__file__).with_name("java")
_JARS = Jars(_JAVA / "pom.xml", "dependency:copy-dependencies")


def tables(rig: Rig) -> Iterator[str]:
    works = [work for work in WORKS if rig.wants(work)]
    yield table(
        ["Records a CPU-second", "Worker", "With `memory`", "Peer", "Its rate", "Ratios"],
        [row(rig, work, work.counted_with(memory=MEMORY)) for work in works],
    )
    jars = {jar.stem.rpartition("-")[0]: jar.stem for jar in _JARS.fetch().iterdir()}
    streams = f"Kafka Streams {jars['kafka-streams'].rpartition('-')[2]}"
    others = [
        (TOKENS, streams, lambda: _java(rig, "streams", TOKENS, 0.015)),
        (JSON, streams, lambda: _java(rig, "streams", JSON, 0.06)),
        (
            TOKENS,
            f"A plain agent of {named('faust-streaming')}",
            lambda: _python(rig, "faust_agent", TOKENS, 0.0005),
        ),
    ]
    rows = [(work, name, measure()) for work, name, measure in others if work in works]
    yield table(
        ["Records a CPU-second", "Framework", "Its rate", "The worker's ratio"],
        [[w.name, name, figure(rate), times(_worker(rig, w) / rate)] for w, name, rate in rows],
    )


def row(rig: Rig, work: Work, *variants: Work) -> list[str]:
    """The worker's rate on `work` and on each variant, their peer and its rate, and the ratios."""
    ours = [_worker(rig, each) for each in (work, *variants)]
    if work.name == SELECTED.name:
        plain = JSON._replace(backlog=work.backlog)
        name, rate = "The Java loop, on one field", _java(rig, "loop", plain)
    elif work.name == AVRO.name:
        name, rate = "`AvroDeserializer`", _python(rig, "avro_loop", work, 0.1, rig.registry)
    elif work.name == DOCUMENTS.name:
        name, rate = "DataSketches", _python(rig, "datasketches_loop", work, 0.1)
    else:
        name, rate = "The Java loop", _java(rig, "loop", work)
    ratios = ", ".join(times(each / rate) for each in ours)
    cells = [work.name, *map(figure, ours), name, figure(rate), ratios]
    print(*cells, sep=" | ", file=sys.stderr)
    return cells


def _worker(rig: Rig, work: Work) -> float:
    run = catch_up(rig, work)
    return run.records / run.cpu_seconds


def _java(rig: Rig, name: str, work: Work, share: float = 0.25) -> float:
    """Records per CPU-second on a `share` of the backlog: the best of three rounds."""
    key = name, work.backlog
    if key not in rig.runs:
        topic = rig.topic(work.backlog)
        field = [work.sketch["field"]] if work.sketch else []
        with java_peer(rig, name, topic.name, round(share * topic.records), *field) as process:
            rig.runs[key] = float(first_line(process))
    return rig.runs[key]


def java_peer(rig: Rig, name: str, *arguments: object) -> Any:
    # With the serial collector, the loop was a third slower.
    java = ["java", "-XX:+UseG1GC", "-cp", f"{_JARS.fetch()}/*"]
    return rig.command(*java, _JAVA / "Peers.java", name, rig.broker, *arguments)


def _python(rig: Rig, name: str, work: Work, share: float, *more: str) -> float:
    topic = rig.topic(work.backlog)
    arguments = name, rig.broker, topic.name, round(share * topic.records), *more
    with rig.process("benchmarks.peers", *arguments) as process:
        return float(first_line(process))
