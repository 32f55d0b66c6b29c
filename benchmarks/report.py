"""Figures as Markdown, and their place in a page."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path


class BenchmarkError(Exception):
    """A run that gives no figure."""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Short rows are filled up with empty cells."""
    full = ([*row, *[""] * (len(header) - len(row))] for row in (header, *rows))
    first, *lines = (f"| {' | '.join(row)} |" for row in full)
    return "\n".join([first, "|---|" + "--:|" * (len(header) - 1), *lines])


def figure(value: float, unit: str = "") -> str:
    """Three significant digits, with millions as M."""
    if value >= 1e6:
        return f"{figure(value / 1e6)} M{unit}"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}{unit}" if rounded >= 100 else f"{rounded:.3g}{unit}"


def times(ratio: float) -> str:
    return figure(ratio, "×")


def named(package: str, name: str = "") -> str:
    return f"{name or package} {version(package)}"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"{platform.system()}, Python {platform.python_version()}, {named('numba')}; "
        f"load average {os.getloadavg()[0]:.1f} at the start."
    )


def replace_section(page: Path, name: str, markdown: str) -> None:
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = page.read_text("utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise BenchmarkError(f"{page} has no place for these tables; add {begin} and {end}")
    page.write_text(f"{before}{begin}\n\n{markdown}\n\n{end}{after}", "utf-8")
