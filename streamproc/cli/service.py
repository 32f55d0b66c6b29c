"""Which service a command talks to, and which of its sketches."""

import os
from typing import Any

import click

from streamproc.cli.discovery import with_dev
from streamproc.cli.options import options
from streamproc.errors import SettingsError
from streamproc.settings import Settings, load_settings
from streamproc.settings.section import suggestion

config_option = click.option(
    "--config", metavar="FILE", help="The settings. [default: streamproc.toml, if there is one]"
)
sketch_option = click.option("--sketch", metavar="NAME", help="Needed where there are several.")

_METAVARS = {"broker": "HOST:PORT", "database": "URL", "app_id": "NAME", "web_host": "HOST"}


def setting_options(*names: str) -> Any:
    """Add --config and a flag for each named setting. The settings check the values."""
    return options(config_option, *map(_flag, names))


def _flag(name: str) -> Any:
    option, flag = Settings.options[name], name.replace("_", "-")
    help = option.help + "." + ("" if option.default is None else f" [default: {option.default}]")
    if isinstance(option.default, bool):
        return click.option(f"--{flag}/--no-{flag}", default=None, help=help)
    seconds = name.endswith(("_interval", "_timeout"))
    return click.option(
        f"--{flag}", metavar=_METAVARS.get(name, "SECONDS" if seconds else "N"), help=help
    )


def find_service(flags: dict[str, Any]) -> Settings:
    """The settings, pointed at a running `streamproc dev` unless a flag or variable says where."""
    settings = load_settings(**flags)
    if flags.get("broker") or os.environ.get("STREAMPROC_BROKER"):
        return settings
    return with_dev(settings) or settings


def choose_sketch(settings: Settings, name: str | None) -> str:
    known = list(settings.sketches)
    if name is None and len(known) > 1 and "tokens" not in known:
        raise SettingsError(
            f"there are several sketches; add --sketch and one of {', '.join(known)}"
        )
    if name is None:
        return known[0] if len(known) == 1 else "tokens"
    if name not in known:
        raise SettingsError(f"the settings have no sketch {name!r}; {suggestion(name, known)}")
    return name
