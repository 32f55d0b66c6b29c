"""The backlogs of `throughput`, as producers compress them."""

from collections.abc import Iterator

from benchmarks.report import table
from benchmarks.rig import Rig
from benchmarks.throughput import WORKS, row


def tables(rig: Rig) -> Iterator[str]:
    works = [work for work in WORKS if rig.wants(work)]
    rows = [[work.name] for work in works]
    for codec in ("lz4", "zstd"):
        for work, cells in zip(works, rows, strict=True):
            _, rate, _, _, ratio = row(rig, work.on(codec=codec))
            cells += rate, ratio
        for work in works:
            rig.forget(work.on(codec=codec).backlog)
    yield table(["Records a CPU-second", "lz4", "To its peer", "zstd", "To its peer"], rows)
