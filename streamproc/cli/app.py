"""The group of commands, and the one place where an error becomes a line and an exit code."""

import atexit
import gc
import io
import os
import sys
from difflib import get_close_matches
from importlib import import_module
from typing import Any

import click

from streamproc.cli.exits import Exit, exit_code
from streamproc.cli.logs import log_to_stderr
from streamproc.cli.terminal import print_error
from streamproc.errors import StreamprocError

# Each command and its module, in the order in which a newcomer meets them.
_COMMANDS = {
    "demo": "demo",
    "dev": "serve",
    "worker": "serve",
    "peek": "peek",
    "send": "send",
    "query": "query",
    "top": "query",
    "distinct": "query",
    "enrich": "enrich",
    "status": "status",
    "size": "size",
    "export": "stored",
    "reset": "stored",
    "replay": "stored",
    "evaluate": "evaluate",
}

_EXAMPLES = """\b
Examples:
  streamproc demo                      see it work, with nothing else installed
  streamproc top --file book.txt       count a file in process
  streamproc dev                       a broker and a worker to play with; then:
  streamproc send book.txt
  streamproc query whale

\b
Exit codes:
  0 done               2 bad option or setting   4 stored sketch does not fit
  1 failed, bad input  3 service not reached     5 done, but part was refused
"""


class _Commands(click.Group):
    def __call__(self, *args: Any, **options: Any) -> Any:
        """The entry point of the process."""
        # Importing and compiling make many objects and little garbage. Collecting every 700 of
        # them, and once more at the exit, would take a quarter of a short command's time.
        gc.set_threshold(700_000)
        atexit.register(gc.freeze)
        # The matrices are small, and idle threads of the library would spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        return super().__call__(*args, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(
            import_module(f"streamproc.cli.{_COMMANDS[cmd_name]}"), cmd_name
        )
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        meant = get_close_matches(args[0], _COMMANDS, n=1)
        if meant and args[0] not in _COMMANDS and not ctx.resilient_parsing:
            ctx.fail(f"No such command {args[0]!r}. Did you mean {meant[0]!r}?")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except StreamprocError as error:
            print_error(str(error))
            ctx.exit(exit_code(error))
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(Exit.INTERRUPTED)
        except BrokenPipeError:
            _discard_output()
            ctx.exit(Exit.PIPE_CLOSED)
        except (OSError, MemoryError) as error:
            print_error(str(error) or "out of memory")
            _discard_output()
            ctx.exit(Exit.FAILED)


def _discard_output() -> None:
    """Keep Python from failing once more, with a trace, when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(
    "streamproc",
    cls=_Commands,
    epilog=_EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="streamproc", message="streamproc %(version)s")
def main() -> None:
    """Count tokens from Kafka in fixed memory, with estimates and intervals."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log_to_stderr()
