"""Progress on standard error, where that is a terminal. It is wiped when the work is done."""

import os
import stat
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from rich import progress

from streamproc.cli.terminal import console
from streamproc.files.reader import Reader
from streamproc.unpacking.source import STDIN, FilePath, files_in

Advance = Callable[[int], None]


@contextmanager
def reading_progress(reader: Reader, paths: Sequence[FilePath], label: str) -> Iterator[None]:
    """Show how much of the files the reader has read."""
    typed = STDIN in paths and sys.stdin is not None and sys.stdin.isatty()
    columns = progress.BarColumn(24), progress.DownloadColumn(), progress.TimeRemainingColumn()
    with _shown(label, _size(paths), columns, hidden=typed) as reader.advance:
        try:
            yield
        finally:
            reader.advance = None


@contextmanager
def step_progress(label: str, total: int | None = None) -> Iterator[Advance]:
    """Show that a step is under way and, given a total, how far it is."""
    columns = (progress.BarColumn(24), progress.TaskProgressColumn()) if total else ()
    with _shown(label, total, columns) as advance:
        yield advance


@contextmanager
def _shown(
    label: str, total: int | None, columns: Sequence[progress.ProgressColumn], hidden: bool = False
) -> Iterator[Advance]:
    bar = progress.Progress(
        progress.SpinnerColumn("line"),
        progress.TextColumn(label, markup=False),
        *columns,
        console=console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=hidden or not sys.stderr.isatty(),
    )
    task = bar.add_task(label, total=total)
    with bar:
        yield partial(bar.advance, task)


def _size(paths: Sequence[FilePath]) -> int | None:
    try:
        found = [os.stat(0 if file == STDIN else file) for path in paths for file in files_in(path)]
    except OSError:
        return None
    return sum(f.st_size for f in found) if all(stat.S_ISREG(f.st_mode) for f in found) else None
