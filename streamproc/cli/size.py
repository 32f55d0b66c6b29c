"""The `size` command."""

import math
from typing import Any

import click

from streamproc.cli.options import json_option
from streamproc.cli.service import load_with_sketch, setting_options, sketch_options
from streamproc.cli.terminal import print_json, print_table, warn


@click.command(
    epilog="""\b
Examples:
  streamproc size
  streamproc size --memory 8MiB --history 30d --partitions 64 --workers 3"""
)
@setting_options("partitions")
@click.option(
    "--workers", type=click.IntRange(1), default=1, metavar="N",
    help="The fewest workers that will share the partitions. [default: 1]",
)  # fmt: skip
@sketch_options
@json_option
def size(workers: int, as_json: bool, **flags: Any) -> None:
    """Show the most memory that a worker will need.

    It reads the settings alone, and takes every topic to have --partitions partitions.
    """
    settings = load_with_sketch(flags)
    from streamproc.worker.sizing import megabytes, worker_size

    each = math.ceil(settings.partitions / workers)
    partitions = dict.fromkeys(settings.token_topics, each)
    matched = {name: each for name, sketch in settings.sketches.items() if sketch.topic_pattern}
    found = worker_size(settings, partitions, matched)
    for name in matched:
        warn(f"the topic_pattern of {name!r} is taken to match one topic; scale --partitions")
    if as_json:
        sketches = {name: one._asdict() for name, one in found.sketches.items()}
        print_json(found._asdict() | {"sketches": sketches})
        return
    rows = [["Sketch", "Partitions", "Shards", "Views", "Memory"]]
    for name, (owned, *sizes) in found.sketches.items():
        rows.append([name, f"{owned:,}", *map(megabytes, sizes)])
    others = {
        "Enrichments": found.enrichments,
        "Program and buffers": found.shared,
        "A worker, at most": found.bytes,
    }
    print_table(rows + [[what, "", "", "", megabytes(n)] for what, n in others.items() if n])
