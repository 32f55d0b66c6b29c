"""A sketch's definition: the settings that decide what its counts mean, and how they may change.

A higher `revision` may change the definition. The counts of earlier revisions are then frozen, and
answers add them to the new ones.
"""

from collections.abc import Iterable

from streamproc.errors import IncompatibleError

Definition = dict[str, str | int | None]

_FIXED = ("seed", "count_field", "count_scale", "once_per_record", "group_by")
"""Counts that differ in one of these cannot be added up."""
_RANGE_TOKENIZERS = ("address", "path", "number")


def revision_of(definition: Definition) -> int:
    return int(definition.get("revision") or 1)


def changes(old: Definition, new: Definition) -> list[str]:
    """The names of the settings that differ, but for the revision itself."""
    return [key for key in new | old if key != "revision" and old.get(key) != new.get(key)]


def before(current: Definition, definitions: Iterable[Definition]) -> tuple[Definition, ...]:
    """One definition for each revision below the `current` one, oldest first."""
    found = {revision_of(definition): definition for definition in definitions}
    return tuple(found[number] for number in sorted(found) if number < revision_of(current))


def require_compatible(name: str, stored: Definition, wanted: Definition) -> None:
    """Raises IncompatibleError unless counts of the `stored` definition can carry on."""
    old, new, changed = revision_of(stored), revision_of(wanted), changes(stored, wanted)
    if old > new:
        raise IncompatibleError(
            f"sketch {name!r} has moved on to revision {old}, and these settings have revision "
            f"{new}. Start this worker with the newer settings; to go back to the older ones, "
            f"give them `revision = {old + 1}`"
        )
    has_ranges = any(d.get("tokenizer") in _RANGE_TOKENIZERS for d in (stored, wanted))
    fixed = [key for key in changed if key in _FIXED or (key == "tokenizer" and has_ranges)]
    if fixed:
        remedy = (
            f"No revision can change {' or '.join(fixed)}, as the counts could not be added up. "
            "Restore the settings, give the sketch a new name, or drop its counts with "
            f"`streamproc reset {name}`"
        )
    elif changed and old == new:
        remedy = (
            f"To change them and keep the counts, add `revision = {old + 1}` to "
            f"[sketches.{name}]. Otherwise restore them, or drop the counts with "
            f"`streamproc reset {name}`"
        )
    else:
        return
    differences = "; ".join(
        f"{key} is {wanted.get(key)!r} in the settings but {stored.get(key)!r} as stored"
        for key in changed
    )
    raise IncompatibleError(
        f"sketch {name!r} was counted with other settings: {differences}. {remedy}"
    )
