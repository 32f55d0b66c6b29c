"""The commands that stay up: `worker` and `dev`."""

import logging
import socket
from typing import TYPE_CHECKING, Any

import click

from streamproc.cli.discovery import announce
from streamproc.cli.logs import log_to_stderr
from streamproc.cli.options import Decorator
from streamproc.cli.service import load_with_sketch, setting_options, sketch_options
from streamproc.errors import SettingsError
from streamproc.settings import Settings

if TYPE_CHECKING:
    from streamproc.worker.service import Worker

log = logging.getLogger(__name__)

EMBEDDED_DEFAULTS = {"session_timeout": 6, "snapshot_interval": 0.5}
"""On the embedded broker, a rebalance takes the whole timeout, and senders wait for snapshots."""

_COMMON = ("database", "app_id", "snapshot_interval", "refit_interval", "web_host", "web_port")


def _log_level(default: str) -> Decorator:
    levels = click.Choice(["debug", "info", "warning", "error"], case_sensitive=False)
    return click.option("--log-level", type=levels, default=default, show_default=True)


@click.command(
    epilog="""\b
Examples:
  streamproc worker --broker kafka:9092 --topic reviews --tokenizer words --memory 2MiB
  streamproc worker --config /etc/streamproc.toml --web-port 0

Give secrets as variables (STREAMPROC_DATABASE, STREAMPROC_WEB_TOKEN) or in the file:
others can see a process's flags."""
)
@setting_options(
    "broker",
    *_COMMON,
    "web_enabled",
    "web_auth",
    "session_timeout",
    "stall_timeout",
    "create_topics",
    "partitions",
    "replication_factor",
    "fit_history",
    "compression",
    "resume",
    "schema_registry",
)
@sketch_options
@_log_level("info")
def worker(log_level: str, **flags: Any) -> None:
    """Run a production worker.

    It counts its share of the partitions and answers queries, until SIGTERM or Ctrl-C. Start
    more with the same settings to share the work.
    """
    settings = load_with_sketch(flags)
    log_to_stderr(log_level, timestamps=True)
    from streamproc.worker.run import run_worker

    def on_ready(running: "Worker") -> None:
        log.info(
            "ready: counting %s from %s into %s%s",
            _topics(settings),
            settings.broker,
            settings.safe_database,
            f"; dashboard at {running.web_url}" if running.web_url else "",
        )

    run_worker(settings, on_ready)


@click.command(
    epilog="""\b
Example:
  streamproc dev --tokenizer words --memory 2MiB
and in another terminal:
  streamproc send book.txt
  streamproc top"""
)
@setting_options(*_COMMON, defaults=EMBEDDED_DEFAULTS)
@sketch_options
@_log_level("warning")
def dev(log_level: str, **flags: Any) -> None:
    """Run an embedded broker and a worker, for trying things out.

    The other commands find them with no flags. The counts are kept in the database, and are
    there again at the next start. The broker keeps nothing: do not use it in production.
    """
    settings = load_with_sketch(flags)
    if not settings.database.startswith("sqlite") and not flags["database"]:
        raise SettingsError(
            f"the settings name the database {settings.safe_database}, where a trial could mix "
            "with real counts; add --database sqlite:///streamproc.db, or that URL to confirm it"
        )
    log_to_stderr(log_level, timestamps=True)
    from streamproc.kafka.embedded import EmbeddedBroker

    with EmbeddedBroker() as broker:
        defaults = {k: v for k, v in EMBEDDED_DEFAULTS.items() if k not in settings.given}
        settings = settings.replace(broker=broker.address, security={}, **defaults)
        if "web_port" not in settings.given:
            settings = settings.replace(web_port=usual_port(settings.web_host))
        with announce(settings) as set_ready:
            from streamproc.worker.run import run_worker

            def on_ready(running: "Worker") -> None:
                set_ready()
                click.echo(_welcome(settings, running.web_url))

            run_worker(settings, on_ready)


def usual_port(host: str) -> int:
    """The default web port, or 0, for any free one, where that is taken."""
    port: int = Settings.options["web_port"].default
    try:
        socket.create_server((host, port)).close()
    except OSError:
        return 0
    return port


def _topics(settings: Settings) -> str:
    patterns = {sketch.topic_pattern for sketch in settings.sketches.values()}
    matching = (f"those that match {pattern}" for pattern in sorted(filter(None, patterns)))
    return ", ".join([*settings.token_topics, *matching])


def _welcome(settings: Settings, web_url: str | None) -> str:
    return f"""\
streamproc dev is ready. It is for trying things out, not for production:
its broker lives in this process and keeps only the last few megabytes.

  Broker     {settings.broker}
  Topics     {_topics(settings)}
  Database   {settings.safe_database}
  Dashboard  {web_url or "off"}

In another terminal: streamproc send FILE, then streamproc top. Ctrl-C stops."""
