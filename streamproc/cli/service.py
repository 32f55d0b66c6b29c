"""Which service a command talks to, and which of its sketches."""

import os
from collections.abc import Mapping
from typing import Any

import click

from streamproc.cli.discovery import with_dev
from streamproc.cli.options import Decorator, options
from streamproc.settings import Settings, load_settings

config_option = click.option(
    "--config", metavar="FILE", help="The settings. [default: streamproc.toml, if there is one]"
)
sketch_option = click.option("--sketch", metavar="NAME", help="Needed where there are several.")

_METAVARS = {"broker": "HOST:PORT", "database": "URL", "app_id": "NAME", "web_host": "HOST"}


def setting_options(*names: str, defaults: Mapping[str, object] | None = None) -> Decorator:
    """Add --config and a flag for each named setting. The settings check the values."""
    return options(config_option, *(_flag(name, defaults or {}) for name in names))


def _flag(name: str, defaults: Mapping[str, object]) -> Decorator:
    option, flag = Settings.options[name], name.replace("_", "-")
    default = defaults.get(name, option.default)
    help = option.help + "." + ("" if default is None else f" [default: {default}]")
    if isinstance(option.default, bool):
        return click.option(f"--{flag}/--no-{flag}", default=None, help=help)
    seconds = name.endswith(("_interval", "_timeout"))
    return click.option(
        f"--{flag}", metavar=_METAVARS.get(name, "SECONDS" if seconds else "N"), help=help
    )


def find_service(flags: dict[str, Any]) -> Settings:
    """The settings, pointed at a running `streamproc dev` unless a flag or variable says where."""
    return locate_service(flags)[0]


def locate_service(flags: dict[str, Any]) -> tuple[Settings, bool]:
    """As `find_service`, and whether it is a dev service."""
    settings = load_settings(**flags)
    named = flags.get("broker") or os.environ.get("STREAMPROC_BROKER")
    found = None if named else with_dev(settings)
    return found or settings, found is not None
