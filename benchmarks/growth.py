"""A worker's time and memory on a backlog of documents, as each size grows tenfold."""

from collections.abc import Iterator

from benchmarks.report import figure, table, times
from benchmarks.rig import Rig
from benchmarks.workers import Run, catch_up
from benchmarks.works import DOCUMENTS


def tables(rig: Rig) -> Iterator[str]:
    usual, distinct = catch_up(rig, DOCUMENTS), len(set(rig.text.tokens))
    tenth = catch_up(rig, DOCUMENTS.on(records=DOCUMENTS.backlog.records // 10))
    hour = DOCUMENTS.on(minutes=50).counted_with(windows=["1h"])
    pairs = {
        f"Tokens, {figure(tenth.tokens)} → {figure(usual.tokens)}": (tenth, usual),
        f"Distinct tokens, {figure(distinct)} → {figure(10 * distinct)}": (
            usual,
            catch_up(rig, DOCUMENTS.on(vocabularies=10)),
        ),
        "Partitions, 8 → 80": (usual, catch_up(rig, DOCUMENTS.on(partitions=80))),
        "Width, 65,536 → 655,360": (usual, catch_up(rig, DOCUMENTS.counted_with(width=655_360))),
        "Panes in an hour's window, 6 → 60": (
            catch_up(rig, hour.counted_with(pane="10m")),
            catch_up(rig, hour.counted_with(pane="1m")),
        ),
    }
    header = ["Ten times the", "CPU seconds", "Growth", "Peak memory, MB"]
    yield table(header, ([name, *_grown(*runs)] for name, runs in pairs.items()))
    two = catch_up(rig, DOCUMENTS, workers=2)
    yield table(
        ["Default settings", "Seconds", "CPU seconds", "Peak memory of a worker"],
        (
            [
                name,
                figure(run.seconds),
                figure(run.cpu_seconds),
                figure(run.peak_megabytes, " MB"),
            ]
            for name, run in (("One worker", usual), ("Two workers", two))
        ),
    )


def _grown(small: Run, large: Run) -> list[str]:
    return [
        f"{figure(small.cpu_seconds)} → {figure(large.cpu_seconds)}",
        times(large.cpu_seconds / small.cpu_seconds),
        f"{figure(small.peak_megabytes)} → {figure(large.peak_megabytes)}",
    ]
