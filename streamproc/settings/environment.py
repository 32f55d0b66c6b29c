"""Settings from STREAMPROC_* variables. Two underscores lead into a table."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from streamproc.errors import SettingsError
from streamproc.settings.alerts import AlertSettings
from streamproc.settings.enrichments import EnrichmentSettings
from streamproc.settings.section import Option, Section, nearest
from streamproc.settings.security import SecuritySettings
from streamproc.settings.service import Settings
from streamproc.settings.sketch import SketchSettings

PREFIX = "STREAMPROC_"
CONFIG_VARIABLE = "STREAMPROC_CONFIG"

# Kubernetes sets these in every pod, for each service whose name starts with "streamproc".
# One called "streamproc-web" even sets STREAMPROC_WEB_PORT, which only its value gives away.
_SERVICE_LINK = re.compile(
    r"\w*_(SERVICE_HOST=|SERVICE_PORT\w*=|PORT_\d+_(TCP|UDP|SCTP)\w*=|PORT=(tcp|udp|sctp)://)"
)
_NAMED: dict[str, tuple[type[Section], str]] = {
    "sketches": (SketchSettings, "tokens"),
    "alerts": (AlertSettings, "name"),
    "enrichments": (EnrichmentSettings, "name"),
}
"""The tables whose entries the user names: their kind, and a name to show in a hint."""


def read_variables(environ: Mapping[str, str], file: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Each variable as a nested table. It spells the names of entries as the `file` does."""
    tables = {table: file[table] for table in _NAMED if isinstance(file.get(table), dict)}
    spelt = {(table, _fold(name)): name for table, names in tables.items() for name in names}
    # In order, so that a whole table comes before the variables that change a part of it.
    for variable, value in sorted(environ.items()):
        if not _is_setting(variable, value):
            continue
        path = variable.removeprefix(PREFIX).lower().split("__")
        table: Any = value
        if len(path) == 1 and path[0] in (*_NAMED, "security"):
            table = _json_table(variable, value)
            spelt |= {(path[0], _fold(name)): name for name in table}
        else:
            if (path[0], path[-1]) == ("enrichments", "add"):
                table = _json_table(variable, value)
            _option(variable, path).accept(variable, table)
            if path[0] in _NAMED:
                path[1] = spelt.get((path[0], path[1]), path[1])
        for name in reversed(path):
            table = {name: table}
        yield table


def _is_setting(variable: str, value: str) -> bool:
    return (
        variable.startswith(PREFIX)
        and value != ""  # Compose passes an unset variable on as an empty one
        and variable != CONFIG_VARIABLE
        and not variable.startswith(f"{PREFIX}TEST_")
        and not _SERVICE_LINK.match(f"{variable}={value}")
    )


def _fold(name: str) -> str:
    return name.lower().replace("-", "_")


def _json_table(variable: str, value: str) -> dict[str, Any]:
    try:
        table = json.loads(value)
    except ValueError:
        table = None
    if not isinstance(table, dict):
        raise SettingsError(f"{variable} must be a JSON object, or be split up as {variable}__NAME")
    return table


def _option(variable: str, path: list[str]) -> Option:
    known = dict(Settings.options)
    known |= {f"security__{name}": o for name, o in SecuritySettings.options.items()}
    for table, (section, example) in _NAMED.items():
        entry = path[1] if path[0] == table and len(path) == 3 else example
        known |= {f"{table}__{entry}__{name}": o for name, o in section.options.items()}
    name = "__".join(path)
    if name in known:
        return known[name]
    meant = nearest(name, known)
    hint = f"did you mean {PREFIX}{meant.upper()}?" if meant else "no setting has a name like it"
    raise SettingsError(f"unknown variable {variable}; {hint}")
