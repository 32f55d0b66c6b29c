"""A progress bar on standard error, where that is a terminal."""

import os
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from rich import progress

from streamproc.cli.terminal import console
from streamproc.files.reader import Reader
from streamproc.files.source import STDIN, FilePath


@contextmanager
def reading_progress(reader: Reader, paths: Sequence[FilePath], label: str) -> Iterator[None]:
    """Show how much of the files the reader has read."""
    typed = STDIN in paths and sys.stdin is not None and sys.stdin.isatty()
    bar = progress.Progress(
        progress.TextColumn(label, markup=False),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TimeRemainingColumn(),
        console=console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=typed or not sys.stderr.isatty(),
    )
    reader.advance = partial(bar.advance, bar.add_task(label, total=_size(paths)))
    try:
        with bar:
            yield
    finally:
        reader.advance = None


def _size(paths: Sequence[FilePath]) -> int | None:
    try:
        found = [os.stat(0 if path == STDIN else path) for path in paths]
    except OSError:
        return None
    return sum(f.st_size for f in found) if all(stat.S_ISREG(f.st_mode) for f in found) else None
