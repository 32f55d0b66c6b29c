"""A worker's time and memory on a backlog of documents, as each size grows tenfold."""

from collections.abc import Iterator

from benchmarks.report import at_most, figure, table
from benchmarks.rig import DOCUMENTS, Rig
from benchmarks.workers import Run, catch_up


def tables(rig: Rig) -> Iterator[str]:
    usual, distinct = catch_up(rig, DOCUMENTS), len(set(rig.text.tokens))
    tenth = catch_up(rig, DOCUMENTS._replace(records=DOCUMENTS.records // 10))
    pairs = {
        f"Tokens, {figure(tenth.tokens)} → {figure(usual.tokens)}": (tenth, usual),
        f"Distinct tokens, {figure(distinct)} → {figure(10 * distinct)}": (
            usual,
            catch_up(rig, DOCUMENTS._replace(vocabularies=10)),
        ),
        "Partitions, 8 → 80": (usual, catch_up(rig, DOCUMENTS._replace(partitions=80))),
        "Width, 65,536 → 655,360": (usual, catch_up(rig, DOCUMENTS, width=655_360)),
        "Panes in an hour's window, 6 → 60": (
            catch_up(rig, DOCUMENTS, windows=["1h"], pane="10m"),
            catch_up(rig, DOCUMENTS, windows=["1h"], pane="1m"),
        ),
    }
    header = ["Ten times the", "CPU seconds", "Growth", "Target", "Peak memory, MB"]
    yield table(header, ([name, *_grown(*runs)] for name, runs in pairs.items()))
    two = catch_up(rig, DOCUMENTS, workers=2)
    yield table(
        ["Default settings", "Seconds", "CPU seconds", "Peak memory of a worker", "Target"],
        (
            [
                name,
                figure(run.seconds),
                figure(run.cpu_seconds),
                *at_most(run.peak_megabytes, 500, " MB"),
            ]
            for name, run in (("One worker", usual), ("Two workers", two))
        ),
    )


def _grown(small: Run, large: Run) -> list[str]:
    return [
        f"{figure(small.cpu_seconds)} → {figure(large.cpu_seconds)}",
        *at_most(large.cpu_seconds / small.cpu_seconds, 10),
        f"{figure(small.peak_megabytes)} → {figure(large.peak_megabytes)}",
    ]
