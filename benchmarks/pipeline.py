"""A backlog on Apache Kafka, read by a worker and by its peers."""

from collections.abc import Iterator

from benchmarks.report import at_least, figure, named, table
from benchmarks.rig import DOCUMENTS, TOKENS, Backlog, Rig, first_line
from benchmarks.text import DOCUMENT_WORDS
from benchmarks.workers import catch_up


def tables(rig: Rig) -> Iterator[str]:
    run = catch_up(rig, TOKENS)
    ours = run.records / run.cpu_seconds
    agent, bare = _peer(rig, "faust_agent", TOKENS, 0.01), _peer(rig, "aiokafka_loop", TOKENS, 0.7)
    yield table(
        ["One token a record", "Records/s", "The worker against it", "Target"],
        [
            ["`streamproc worker`", figure(ours)],
            [
                f"A plain agent, {named('faust-streaming')}",
                figure(agent),
                *at_least(ours / agent, 25),
            ],
            [f"Bare {named('aiokafka')}", figure(bare), *at_least(ours / bare, 0.5)],
        ],
    )
    run = catch_up(rig, DOCUMENTS)
    ours = run.tokens / run.cpu_seconds
    peers = {
        f"{name} and DataSketches": DOCUMENT_WORDS * _peer(rig, peer, DOCUMENTS, 0.15)
        for peer, name in (
            ("confluent_loop", f"Bare {named('confluent-kafka')}"),
            ("quix_streams", named("quixstreams", "Quix Streams")),
        )
    }
    yield table(
        [f"{DOCUMENT_WORDS}-word documents", "Tokens/s", "The worker against it", "Target"],
        [
            ["`streamproc worker`", figure(ours)],
            *([name, figure(rate), *at_least(ours / rate, 4)] for name, rate in peers.items()),
        ],
    )


def _peer(rig: Rig, name: str, backlog: Backlog, share: float) -> float:
    """Records per CPU-second, on a `share` of the backlog that keeps it busy for some seconds."""
    topic = rig.topic(backlog)
    arguments = name, rig.broker, topic.name, round(share * topic.records)
    with rig.process("benchmarks.peers", *arguments) as process:
        return float(first_line(process))
