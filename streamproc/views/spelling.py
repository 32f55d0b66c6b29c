"""How each revision of a sketch spells a queried token, where their tokenizers differ.

Under `words`, a query for "Whale" means "whale"; under `whitespace` it means "Whale". A token whose
spellings differ travels as `ASKED` and its text, and each revision spells it for itself.
"""

import contextlib
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from estimators.compare.combined import Spell
from streamproc.errors import InputError
from streamproc.records import RecordReader
from streamproc.settings import SketchSettings
from streamproc.shards.definition import Definition, revision_of

ASKED = b"\xff"
"""No UTF-8 text begins with this byte."""

_SETTINGS = ("tokenizer", "ngrams", "pattern", "normalize")


def spelling_of(definition: Definition) -> tuple[str | int | None, ...]:
    """The same for two revisions that store every queried token in the same form."""
    return *map(definition.get, (*_SETTINGS, "stop_words")), _is_whole(definition)


def text_of(stored: bytes) -> str:
    return stored.removeprefix(ASKED).decode(errors="replace")


class Spellings:
    """The tokenizers of all the revisions of one sketch. Threads may share it."""

    def __init__(
        self, definitions: Iterable[Definition] = (), stop_words: Mapping[int, Sequence[str]] = {}
    ) -> None:
        known = {spelling_of(d): (d, stop_words.get(revision_of(d), ())) for d in definitions}
        self._readers = {key: reader_for(*known[key]) for key in known if len(known) > 1}

    @property
    def differ(self) -> bool:
        return bool(self._readers)

    def stored(self, token: str, reader: RecordReader) -> bytes:
        """The form in which to ask a view. Raises InputError if no revision can have the token."""
        if not self._readers:
            return reader.normalise(token)
        forms = {_normalised(other, token) for other in self._readers.values()}
        if len(forms) > 1:
            return ASKED + token.encode()
        return next(iter(forms), None) or reader.normalise(token)

    def spell(self, definition: Definition) -> Spell | None:
        """The function that spells tokens for one revision. None if all revisions spell alike."""
        if (reader := self._readers.get(spelling_of(definition))) is None:
            return None
        return lambda token: _normalised(reader, text_of(token)) if token[:1] == ASKED else token


def reader_for(definition: Definition, stop_words: Sequence[str] = ()) -> RecordReader:
    """A reader that normalises queries as that revision did. It is not for reading records."""
    fields: dict[str, Any] = {name: definition[name] for name in _SETTINGS if definition.get(name)}
    if "normalize" in fields:
        fields["normalize"] = json.loads(fields["normalize"])
    if _is_whole(definition):
        fields["tokenizer"] = "none"
    return _reader(json.dumps(fields | {"stop_words": list(stop_words)}))


@lru_cache(maxsize=256)
def _reader(fields: str) -> RecordReader:
    return RecordReader(SketchSettings(**json.loads(fields)))


def _is_whole(definition: Definition) -> bool:
    """Whether tokens come from an extractor, and the default tokenizer leaves them uncut."""
    is_default = (definition.get("tokenizer"), definition.get("ngrams")) == ("whitespace", 1)
    return bool(definition.get("extractor")) and is_default


def _normalised(reader: RecordReader, token: str) -> bytes | None:
    with contextlib.suppress(InputError):
        return reader.normalise(token)
    return None
