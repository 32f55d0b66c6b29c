"""The `demo` command."""

import os
import platform
import signal
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

import click

from streamproc.cli.discovery import announce
from streamproc.cli.options import TOKENIZERS, finish_reading, json_option, reader_options
from streamproc.cli.serve import EMBEDDED_DEFAULTS, usual_port
from streamproc.cli.terminal import counted, print_json
from streamproc.files.reader import Reader
from streamproc.settings import Settings
from streamproc.unpacking.source import FilePath, check_files, name_of

if TYPE_CHECKING:
    from streamproc.cli.demo_report import Report
    from streamproc.demo.run import Demo
    from streamproc.demo.text import Text

_TIMES = {"windows": ["1m", "5m", "1h"], "history": "6h"}
_ALERTS = {"spike": {"sketch": "tokens", "window": "1m", "rise": 10, "against": "all"}}
_LEAST_MEMORY = 1024


@click.command(
    epilog="""\b
Examples:
  streamproc demo
  streamproc demo book.txt another.txt.gz
  streamproc demo visits.csv --column url --tokenizer whitespace
  streamproc demo --serve"""
)
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option(
    "--serve",
    is_flag=True,
    help="Then stay up, with the dashboard and live traffic.",
)
@click.option("--web-port", type=int, metavar="N", help="For --serve. [default: 6066, if free]")
@click.option("--tokenizer", type=click.Choice(TOKENIZERS), default="words", show_default=True)
@click.option("--width", type=int, metavar="N", help="Counters in a row. [default: too few]")
@click.option("--depth", type=int, metavar="N", default=4, help="Rows of counters. [default: 4]")
@json_option
@reader_options
def demo(
    files: Sequence[FilePath],
    serve: bool,
    web_port: int | None,
    as_json: bool,
    reader: Reader,
    **shape: Any,
) -> None:
    """Run the whole pipeline, and compare it with exact counts.

    It streams the files, or else the source of Python's standard library, through an embedded
    broker and a worker. It reads no settings, and leaves nothing behind.
    """
    check_files(files)
    shape = {name: value for name, value in shape.items() if value is not None}
    settings = _settings(shape, serve, web_port)
    for name in ("SIGTERM", "SIGHUP"):  # so that these too end in a clean-up
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)

    from streamproc.cli.demo_report import Report
    from streamproc.cli.progress import step_progress

    report = Report(shape["tokenizer"], quiet=as_json)
    report.title()
    with ExitStack() as stack:
        text = _read(stack, files, reader, _sized(settings, _LEAST_MEMORY, serve), report)
        settings = _sized(settings, shape.get("width") or text.crowded_width(), serve)
        report.sketch(settings, len(text.counts))
        with step_progress("Starting a broker and a worker"):
            from streamproc.demo.run import running_demo

            running = stack.enter_context(running_demo(settings, text))
        report.pipeline()
        _count(running, text.records, report)
        with step_progress("Fitting, and asking over the query topic"):
            outcome = running.compare()
        if as_json:
            print_json(outcome)
        report.outcome(outcome)
        if serve:
            _serve(running, report)
        else:
            report.next_steps()
    finish_reading(reader)


def _settings(sketch: dict[str, Any], serve: bool, web_port: int | None) -> Settings:
    settings = Settings(
        sketches={"tokens": sketch},
        refit_interval=2 if serve else 1,
        web_enabled=serve,
        **EMBEDDED_DEFAULTS,
    )
    if not serve:
        return settings
    return settings.replace(
        web_port=usual_port(settings.web_host) if web_port is None else web_port
    )


def _sized(settings: Settings, width: int, serve: bool) -> Settings:
    """With a count-min sketch of that width, and one that is given the same bytes."""
    from streamproc.demo.scores import BY_MEMORY, BY_WIDTH

    plain = settings.sketches["tokens"].replace(width=width)
    sized = {"tokenizer": plain.tokenizer, "memory": max(8 * width * plain.depth, _LEAST_MEMORY)}
    sketches = {BY_MEMORY: sized | (_TIMES if serve else {}), BY_WIDTH: plain}
    return settings.replace(sketches=sketches, alerts=_ALERTS if serve else {})


def _read(
    stack: ExitStack,
    files: Sequence[FilePath],
    reader: Reader,
    settings: Settings,
    report: "Report",
) -> "Text":
    """Compiles what `settings` need, and counts the files exactly."""
    from streamproc.cli.progress import reading_progress, step_progress

    with step_progress("Loading the compiled code (the first run compiles it)"):
        from streamproc.demo.text import Text, standard_library
        from streamproc.worker.startup import warm_up

        warm_up(settings, second_core=True)
    if files:
        names = ", ".join(os.path.basename(name_of(path)) for path in files)
        source = names if len(files) == 1 or len(names) < 68 else counted(len(files), "file")
    else:
        source = f"the source of Python {platform.python_version()}'s standard library"
        files, reader = standard_library(), Reader(encoding="mixed")
    text = Text(stack.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
    with reading_progress(reader, files, "Counting exactly, to compare"):
        text.read(reader, files, settings.sketches["tokens"].tokenizer)
    report.text(source, text.counts.total(), len(text.counts))
    return text


def _count(running: "Demo", records: int, report: "Report") -> None:
    from streamproc.cli.progress import step_progress

    start = time.monotonic()
    with step_progress("Streaming", records) as advance:
        running.stream(advance)
    seconds = time.monotonic() - start
    running.verify()
    report.counted(records, seconds)


def _serve(running: "Demo", report: "Report") -> None:
    with announce(running.settings) as set_ready, suppress(KeyboardInterrupt):
        set_ready()
        report.serving(running.web_url or "", running.traffic.spike.decode())
        running.replay()
