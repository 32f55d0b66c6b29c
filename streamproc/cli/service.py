"""Which service a command talks to, and which of its sketches."""

import os
from collections.abc import Mapping
from typing import Any

import click

from streamproc.cli.discovery import with_dev
from streamproc.cli.options import Command, Decorator, options
from streamproc.settings import Settings, SketchSettings, load_settings

config_option = click.option(
    "--config", metavar="FILE", help="The settings. [default: streamproc.toml, if there is one]"
)
sketch_option = click.option("--sketch", metavar="NAME", help="Needed where there are several.")

_METAVARS = {"broker": "HOST:PORT", "database": "URL", "app_id": "NAME", "web_host": "HOST"}
_METAVARS |= {"compression": "CODEC", "resume": "WHERE", "schema_registry": "URL"}

# The settings of a sketch that have flags, each with the name of its value in --help.
_SKETCH_FLAGS = {
    "topics": "NAME",
    "topic_pattern": "REGEX",
    "memory": "SIZE",
    "width": "N",
    "depth": "N",
    "tokenizer": "NAME",
    "ngrams": "N",
    "pattern": "REGEX",
    "stop_words": "FILE",
    "format": "NAME",
    "encoding": "NAME",
    "source": "PART",
    "field": "PATH",
    "count_field": "PATH",
    "count_scale": "N",
    "where": "TEST",
    "group_by": "PATH",
    "once_per_record": "",
    "time_field": "PATH",
    "windows": "SPAN",
    "window_memory": "SIZE",
    "history": "SPAN",
    "start": "WHERE",
    "revision": "N",
}
_REPEATED = {
    "topics": ["--topic", "--topics"],
    "windows": ["--window", "--windows"],
    "field": ["--field"],
}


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


def sketch_options(command: Command) -> Command:
    """Add --sketch, and a flag for each common setting of that sketch. See `load_with_sketch`."""
    named = click.option(
        "--sketch", metavar="NAME", help="The sketch that the flags below are for, if not the only."
    )
    return options(named, *map(_sketch_flag, _SKETCH_FLAGS))(command)


def _sketch_flag(name: str) -> Decorator:
    option, flag = SketchSettings.options[name], f"--{name.replace('_', '-')}"
    help = option.help + ("; may be repeated." if name in _REPEATED else ".")
    if isinstance(option.default, bool):
        return click.option(flag, name, is_flag=True, default=None, help=help)
    if option.default and name not in _REPEATED:
        help += f" [default: {option.default}]"
    spellings, metavar = _REPEATED.get(name, [flag]), _SKETCH_FLAGS[name]
    return click.option(*spellings, name, metavar=metavar, multiple=name in _REPEATED, help=help)


def load_with_sketch(flags: dict[str, Any]) -> Settings:
    """The settings, with the flags of `sketch_options` laid over one sketch's."""
    service = {name: value for name, value in flags.items() if name not in _SKETCH_FLAGS}
    asked = service.pop("sketch")
    own = {name: _value(name, flags[name]) for name in _SKETCH_FLAGS if flags[name]}
    if not own and not asked:
        return load_settings(**service)
    name = asked or load_settings(**service).sketch_name()
    return load_settings(**service, sketches={name: own})


def _value(name: str, given: Any) -> Any:
    if name == "field":
        return given[0] if len(given) == 1 else list(given)
    return ",".join(given) if name in _REPEATED else given


def find_service(flags: dict[str, Any]) -> Settings:
    """The settings, pointed at a running `streamproc dev` unless a flag or variable says where."""
    return locate_service(flags)[0]


def locate_service(flags: dict[str, Any]) -> tuple[Settings, bool]:
    """As `find_service`, and whether it is a dev service."""
    settings = load_settings(**flags)
    named = flags.get("broker") or os.environ.get("STREAMPROC_BROKER")
    found = None if named else with_dev(settings)
    return found or settings, found is not None
