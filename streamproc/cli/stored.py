"""The commands that work on a stored sketch: `export`, `reset` and `replay`."""

import os
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from streamproc.cli.options import json_option
from streamproc.cli.service import find_service, setting_options, sketch_option
from streamproc.cli.terminal import counted, escape, print_json
from streamproc.errors import StreamprocError
from streamproc.settings.times import to_moment

_MAGIC_BYTES = 4


@click.command(
    epilog="""\b
Examples:
  streamproc export tokens.sketch
  streamproc export --window 5m - | ssh backup 'cat > recent.sketch'

\b
To read it:
  estimators.Sketch.from_bytes(Path("tokens.sketch").read_bytes())"""
)
@click.argument("file")
@sketch_option
@click.option("--window", metavar="SPAN", help="One of the sketch's windows, such as 5m.")
@click.option(
    "--part", type=click.IntRange(1), metavar="N",
    help="After a change of size or tokenizer: 1 for the newest counts, 2 for the next.",
)  # fmt: skip
@setting_options("database", "app_id")
@json_option
def export(
    file: str, sketch: str | None, window: str | None, part: int | None, as_json: bool, **flags: Any
) -> None:
    """Save the merged sketch as a file.

    FILE is - for standard output. It replaces an earlier export, and no other file.
    """
    if file == "-" and (as_json or sys.stdout.isatty()):
        raise click.UsageError("A sketch is binary: name a file, or use a pipe and no --json.")
    settings = find_service(flags)
    name = sketch or settings.sketch_name(None)
    from streamproc.admin.reports import read_view

    parts = [view.sketch for view in read_view(settings, name, window).parts]
    if part > len(parts) if part else len(parts) > 1:
        listed = ", ".join(f"{n} has {counted(p.total, 'token')}" for n, p in enumerate(parts, 1))
        raise click.UsageError(
            f"Choose a --part of the sketch {name!r}: {listed}. A file holds one part, since "
            "counts of different sizes or tokenizers cannot be merged."
        )
    found = parts[(part or 1) - 1]
    data = found.to_bytes()
    if file == "-":
        sys.stdout.buffer.write(data)
        return
    try:
        _save(Path(file), data)
    except OSError as error:
        raise StreamprocError(f"cannot write {file}: {error.strerror}") from None
    if as_json:
        print_json({"sketch": name, "total": found.total, "file": escape(file), "bytes": len(data)})
    else:
        memory = found.memory
        size = (
            f"a memory of {memory:,} bytes"
            if memory
            else f"{found.depth} x {found.width:,} counters"
        )
        shape = f"{counted(found.total, 'token')} in {size}"
        click.echo(f"Saved {shape} to {escape(file)} ({len(data):,} bytes).")


def _save(path: Path, data: bytes) -> None:
    """Whole or not at all, so that a full disk does not cost the earlier export."""
    if path.exists() and not path.is_file():
        path.write_bytes(data)  # a pipe or a device
        return
    if path.exists():
        with path.open("rb") as old:
            if old.read(_MAGIC_BYTES) not in (b"", data[:_MAGIC_BYTES]):
                raise StreamprocError(f"{path} exists and is no sketch; choose another name")
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@click.command(
    epilog="""\b
Example, after stopping the workers:
  streamproc export before.sketch
  streamproc reset tokens"""
)
@click.argument("sketch")
@click.option("--yes", "-y", is_flag=True, help="Do not ask.")
@setting_options("broker", "database", "app_id")
@json_option
def reset(sketch: str, yes: bool, as_json: bool, **flags: Any) -> None:
    """Drop a sketch's counts. To change its settings and keep them, raise its revision.

    It goes from both the database and the changelog. Workers then count whatever its topics
    still hold; counts of older records are gone for good.
    """
    settings = find_service(flags)
    changelog = f" and from Kafka at {settings.broker}" if "broker" in settings.given else ""
    question = f"Drop all counts of the sketch {sketch!r} from {settings.safe_database}{changelog}?"
    if not yes and not _confirmed(question):
        raise StreamprocError("nothing was dropped; answer y, or add --yes")
    from streamproc.admin.reset import reset_sketch

    reset_sketch(settings, sketch)
    if as_json:
        print_json({"dropped": sketch})
    else:
        click.echo(f"Dropped the sketch {sketch!r}.")


def _confirmed(question: str) -> bool:
    typed = sys.stdin is not None and sys.stdin.isatty()
    click.echo(f"{escape(question)} [y/N] ", nl=not typed, err=True)
    return sys.stdin is not None and sys.stdin.readline().strip().lower() in ("y", "yes")


@click.command(
    epilog="""\b
Example, once the workers run with the cause mended:
  streamproc replay tokens

\b
If the mending changes a setting that is stored with the sketch, such as field,
raise the sketch's revision with it."""
)
@click.argument("name", metavar="[SKETCH]", required=False)
@click.option("--sketch", hidden=True)
@click.option("--since", metavar="TIME", help="Only later dead letters: ISO 8601, or such as -2h.")
@click.option("--dry-run", is_flag=True, help="Say what would be sent, and send nothing.")
@setting_options("broker", "database", "app_id")
@json_option
def replay(
    name: str | None,
    sketch: str | None,
    since: str | None,
    dry_run: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Count a sketch's dead letters again.

    Each counts once, with its first timestamp, and in that sketch alone, however often this is
    run. One that still cannot be read goes back to the dead letters.
    """
    moment = None if since is None else to_moment(since, datetime.now(UTC))
    if since is not None and moment is None:
        raise click.UsageError(
            f"--since takes a time such as 2026-03-01T12:00Z or -2h, not {since!r}."
        )
    settings = find_service(flags)
    name = name or sketch or settings.sketch_name(None)
    from streamproc.admin.replay import replay_sketch

    done = replay_sketch(settings, name, since=moment, dry_run=dry_run)
    if as_json:
        print_json({"sketch": name, **done._asdict()})
        return
    letters = counted(done.sent, "dead letter")
    click.echo(f"{'Would send' if dry_run else 'Sent'} {letters} back to the sketch {name!r}.")
    for number, fate in (
        (done.before, "Sent by an earlier replay"),
        (done.early, "Left until a worker has stored a checkpoint past them"),
        (done.truncated, "Left out, as they were too large to be kept whole, or are gone"),
    ):
        if number:
            click.echo(f"{fate}: {number:,}.")
