"""What settings find beside their file: a list of words, and a function of the user's."""

import functools
import os
import pkgutil
import re
import sys
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from streamproc.errors import InputError, SettingsError
from streamproc.settings import checks

FOLDER: ContextVar[Path | None] = ContextVar("folder", default=None)
"""The folder of the settings file, while settings are being made from one."""

_FUNCTION = "a function, or its name as 'module:function'"


class NamedFunction:
    """A function given as 'module:function', imported at its first use.

    Commands that only ask a worker then need neither the module nor what it imports.
    """

    def __init__(self, name: str, folder: Path | None) -> None:
        self.name, self._folder = name, folder

    @functools.cached_property
    def function(self) -> Callable[..., Any]:
        """Raises SettingsError if it cannot be imported."""
        # It stays, since the function may import its neighbours later. Last, to hide no package.
        if self._folder is not None and str(self._folder) not in sys.path:
            sys.path.append(str(self._folder))
        try:
            found = pkgutil.resolve_name(self.name)
        except Exception as error:  # importing runs the user's code
            raise SettingsError(
                f"extractor must be {_FUNCTION}, not {self.name!r} ({type(error).__name__}: "
                f"{error}); its module belongs beside the settings file, or on PYTHONPATH"
            ) from None
        if not callable(found):
            raise SettingsError(f"extractor must be {_FUNCTION}, and {self.name!r} is no function")
        return found  # type: ignore[no-any-return]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, NamedFunction):
            return other.name == self.name
        return callable(other) and other == self.function

    def __hash__(self) -> int:
        return hash(self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedFunction, (self.name, self._folder)

    def __repr__(self) -> str:
        return repr(self.name)


def function(value: object) -> Callable[..., Any]:
    if isinstance(value, str) and re.fullmatch(r"\w+(\.\w+)*[:.]\w+(\.\w+)*", value):
        folder = FOLDER.get()
        return NamedFunction(value, folder and folder.absolute())
    if not callable(value):
        raise ValueError(_FUNCTION)
    return value


def words(value: object) -> list[str]:
    """A list, or the lines of a file."""
    if isinstance(value, str | os.PathLike):
        name = os.fspath(value)
        path = Path(FOLDER.get() or "", os.path.expanduser(name))
        if os.path.isfile(path):
            return _lines(path)
        if "," not in name and not name.lstrip().startswith("["):
            raise ValueError(f"a list, or the path of a file (there is none at {path.absolute()})")
    listed = sorted(value, key=str) if isinstance(value, set | frozenset) else value
    return list(checks.list_of(lambda word: checks.text(word).strip())(listed))


def _lines(path: Path) -> list[str]:
    from streamproc.unpacking.decoding import read_text

    try:
        lines = read_text(path).splitlines()
    except OSError as error:
        raise SettingsError(f"cannot read stop_words from {path}: {error.strerror}") from None
    except InputError as error:
        raise SettingsError(f"cannot read stop_words: {error}") from None
    stripped = (line.strip() for line in lines)
    found = list(dict.fromkeys(line for line in stripped if line and not line.startswith("# ")))
    if not found:
        raise SettingsError(f"the stop_words file {path} has no words; put one on each line")
    return found
