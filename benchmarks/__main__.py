"""`python -m benchmarks PATH`: prints the tables of docs/performance.md."""

import argparse
import importlib
import signal
import sys
import time
from pathlib import Path
from typing import get_args

from benchmarks.report import BenchmarkError, machine, replace_section
from benchmarks.text import Text
from benchmarks.works import Backlog
from deploy.servers import ServerError

IN_PROCESS = ("counting", "estimating")
ON_KAFKA = (
    "throughput",
    "compressed",
    "latency",
    "enrichment",
    "growth",
    "writes",
    "history",
    "memory",
    "large_group",
    "soak",
)
SECTIONS = (*IN_PROCESS, *ON_KAFKA)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("path", type=Path, help="UTF-8 prose: a file or a folder, gzipped or not")
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    kinds = get_args(Backlog.__annotations__["kind"])
    parser.add_argument("--records", nargs="+", choices=kinds, default=(), help="time only these")
    parser.add_argument(
        "--rows", nargs="+", default=(), help="of `memory`, only those of these keys"
    )
    parser.add_argument("--size", type=float, default=1.0, help="scales the backlogs on Kafka")
    parser.add_argument("--write", type=Path, metavar="PAGE", help="put the tables in this page")
    return parser.parse_args()


def run(options: argparse.Namespace) -> None:
    from benchmarks.rig import Rig

    def show(name: str, markdown: str) -> None:
        print(markdown, end="\n\n", flush=True)
        if options.write:
            replace_section(options.write, name, markdown)

    text, started = Text.read(options.path), time.monotonic()
    show("machine", f"{machine()} {text}")
    with Rig(text, options.size, options.records, options.rows) as rig:
        for name in options.only:
            print(f"[{time.monotonic() - started:.0f} s] {name} ...", file=sys.stderr)
            section = importlib.import_module(f"benchmarks.{name}")
            show(name, "\n\n".join(section.tables(rig if name in ON_KAFKA else text)))
    print(f"[{time.monotonic() - started:.0f} s] done", file=sys.stderr)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the broker is stopped
    try:
        run(parse())
    except ModuleNotFoundError as error:
        sys.exit(f"{error}; install the peers with: pip install -e '.[bench]'")
    except (BenchmarkError, ServerError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
