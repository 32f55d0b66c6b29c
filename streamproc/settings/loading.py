"""Flags win over variables, which win over the file, which wins over the defaults."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamproc.errors import InputError, SettingsError
from streamproc.settings.environment import CONFIG_VARIABLE, read_variables
from streamproc.settings.file_references import FOLDER
from streamproc.settings.service import Settings

DEFAULT_FILE = Path("streamproc.toml")


def load_settings(config: str | os.PathLike[str] | None = None, **flags: Any) -> Settings:
    """The settings as the commands see them. Flags that are None are ignored.

    The file is `config`, or else $STREAMPROC_CONFIG, or else ./streamproc.toml if it exists.
    """
    named = config or os.environ.get(CONFIG_VARIABLE)
    path = Path(named or DEFAULT_FILE)
    has_file = bool(named) or DEFAULT_FILE.exists()
    fields = _read_file(path) if has_file else {}
    folder = FOLDER.set(path.parent if has_file else Path())
    try:
        for table in read_variables(os.environ, fields):
            fields = _overlay(fields, table)
        return Settings(**_overlay(fields, {k: v for k, v in flags.items() if v is not None}))
    finally:
        FOLDER.reset(folder)


def _read_file(path: Path) -> dict[str, Any]:
    from streamproc.unpacking.decoding import read_text

    try:
        return tomllib.loads(read_text(path))
    except OSError as error:
        raise SettingsError(f"cannot read the settings file {path}: {error.strerror}") from None
    except InputError as error:
        raise SettingsError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(
            f'{path} is not valid TOML: {error}; write name = "value", in straight quotes, '
            "and double any backslash"
        ) from None


def _overlay(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for name, value in above.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(name), Mapping)
        merged[name] = _overlay(merged[name], value) if both_tables else value
    return merged
