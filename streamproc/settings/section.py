"""The base of every group of settings: declared once, checked on the way in, then read-only."""

import copy
import difflib
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, NamedTuple, Self

from streamproc.errors import SettingsError

Check = Callable[[Any], Any]
"""Returns a value in its proper type, or raises ValueError to say what it "must be"."""

MASK = "***"

_NAME = re.compile(r"[A-Za-z0-9_-]{1,64}")


class Option(NamedTuple):
    default: Any
    check: Check
    help: str
    show: Callable[[Any], Any] | None = None
    """For a setting that may hold a secret: what stands for its value in a repr or an error."""

    def shown(self, value: Any) -> str:
        return repr(value if self.show is None or value is None else self.show(value))

    def accept(self, name: str, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        try:
            return self.check(value)
        except SettingsError:
            raise
        except ValueError as error:
            expected = str(error)
        # Raised out here, so that no chained exception carries a secret.
        raise SettingsError(f"{name} must be {expected}, not {self.shown(value)[:200]}")


def setting(default: Any, check: Check, help: str, show: Callable[[Any], Any] | None = None) -> Any:
    return Option(default, check, help, show)


def masked(_: object) -> str:
    return MASK


def nearest(name: str, known: Collection[str]) -> str | None:
    """The known name that a misspelt or shortened one most likely means."""
    folded = name.lower().replace("-", "_")
    found = (
        difflib.get_close_matches(folded, known, n=1, cutoff=0.8)
        or [candidate for candidate in known if f"_{folded}_" in f"_{candidate}_"]
        or difflib.get_close_matches(folded, known, n=1)
    )
    return found[0] if found else None


def suggestion(name: str, known: Collection[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    meant = nearest(name, known)
    return f"did you mean {meant!r}?" if meant else "known: " + ", ".join(known)


class Section:
    options: ClassVar[dict[str, Option]]

    given: frozenset[str]
    """The names that were set explicitly."""

    def __init_subclass__(cls) -> None:
        cls.options = {name: o for name, o in vars(cls).items() if isinstance(o, Option)}

    def __init__(self, /, **fields: Any) -> None:
        for name in fields:
            if name not in self.options:
                raise SettingsError(f"unknown setting {name!r}; {self._hint(name)}")
        for name, option in self.options.items():
            value = fields[name] if name in fields else copy.copy(option.default)
            vars(self)[name] = option.accept(name, value)
        vars(self)["given"] = frozenset(fields)
        self._complete()

    def _hint(self, unknown: str) -> str:
        return suggestion(unknown, self.options)

    def _complete(self) -> None:
        """Check the settings against each other, and fill in those that follow from others."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        return type(self)(**{name: getattr(self, name) for name in self.given} | changes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"settings are read-only; use .replace({name}=...)")

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """An older release's pickle lacks the settings that came later."""
        later = {name: option for name, option in self.options.items() if name not in state}
        vars(self).update({name: o.accept(name, copy.copy(o.default)) for name, o in later.items()})
        vars(self).update(state)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            getattr(self, name) == getattr(other, name) for name in self.options
        )

    def __repr__(self) -> str:
        fields = (f"{name}={o.shown(getattr(self, name))}" for name, o in self.options.items())
        return f"{type(self).__name__}({', '.join(fields)})"

    @classmethod
    def nested(cls, path: str, value: object) -> Self:
        """Build a section that lies inside another, and name its place in any error."""
        if isinstance(value, cls):
            return value
        if not isinstance(value, Mapping):
            raise SettingsError(f"{path} must be a table of settings, not a {type(value).__name__}")
        try:
            return cls(**{str(name): item for name, item in value.items()})
        except SettingsError as error:
            raise SettingsError(f"in [{path}]: {error}") from None


def by_name(kind: type[Section], table: str, entry: str, example: str) -> Check:
    """The check of a table whose entries the user names. `entry` is such as "a sketch"."""

    def check(value: object) -> dict[str, Section]:
        if not isinstance(value, Mapping):
            raise ValueError(f"a table of {table} by name, such as [{table}.{example}]")
        for name, item in value.items():
            if not isinstance(name, str) or not _NAME.fullmatch(name):
                raise SettingsError(
                    f"{entry}'s name must be up to 64 letters, digits, '_' and '-', not {name!r}"
                )
            if name in kind.options and not isinstance(item, Mapping | kind):
                raise SettingsError(
                    f"{name} belongs under {entry}'s name, such as [{table}.{example}]"
                )
        return {name: kind.nested(f"{table}.{name}", item) for name, item in value.items()}

    return check
