"""The backlogs of `throughput`, as producers compress them."""

from collections.abc import Iterator

from benchmarks.report import table
from benchmarks.rig import Rig
from benchmarks.throughput import WORKS, row


def tables(rig: Rig) -> Iterator[str]:
    for codec in ("lz4", "zstd"):
        works = [work.on(codec=codec) for work in WORKS if rig.wants(work)]
        header = [f"Records a CPU-second, {codec}", "Worker", "Peer", "Its rate", "Ratio"]
        yield table(header, [row(rig, work) for work in works])
        for work in works:
            rig.forget(work.backlog)
