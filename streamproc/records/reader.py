"""Turns a fetch of records into one batch of tokens."""

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from streamproc.records.assembly import assemble
from streamproc.records.batch import Batch, Rejected
from streamproc.records.columns import Records
from streamproc.records.documents import Selector
from streamproc.records.formats import Format, format_of
from streamproc.records.registry import SchemaRegistry, frames_of
from streamproc.records.tokenizing.tokenizer import Tokenizer
from streamproc.settings.beside import NamedFunction

if TYPE_CHECKING:
    from streamproc.settings import SketchSettings

__all__ = ["Batch", "RecordReader", "Rejected"]


class RecordReader:
    """Reads the records of one sketch, as its settings say.

    What a record gives never depends on the others in its fetch, but for `room`. A reader that
    only normalises queries needs no registry, and never imports the extractor. With `few`, the
    JSON loops are not compiled until it has read enough records to gain by them.
    """

    def __init__(
        self,
        settings: "SketchSettings",
        registry: SchemaRegistry | None = None,
        *,
        few: bool = False,
    ) -> None:
        self._settings, self._registry, self._few = settings, registry, few
        # An extractor has made tokens already, so the default tokenizer leaves them whole.
        whole = settings.extractor and (settings.tokenizer, settings.ngrams) == ("whitespace", 1)
        self._tokenizer = Tokenizer(
            "none" if whole else settings.tokenizer,
            settings.ngrams,
            pattern=settings.pattern,
            stop_words=settings.stop_words,
        )

    @property
    def paths(self) -> list[str]:
        """Every path that it reads in a document."""
        return Selector(self._settings).paths

    def normalise(self, token: str) -> bytes:
        """The stored form of a query token. Raises InputError if no record could give it."""
        return self._tokenizer.normalise(token)

    def warning(self, token: str) -> str | None:
        """Why the count of a query token may mislead."""
        return self._tokenizer.warning(token)

    def prepare(self) -> None:
        """Raises SettingsError now if `read` would, for want of the extractor or a registry."""
        _ = self._format

    async def fetch_schemas(self, records: Records | Iterable[Any]) -> None:
        """Fetches in a thread what `read` would block for. Raises RegistryUnavailableError."""
        settings = self._settings
        decodes = settings.format == "registry" and (not settings.extractor or self.paths)
        if decodes and self._registry:
            await self._registry.prepare(frames_of(records, settings.source == "key"))

    def read(self, records: Records | Iterable[Any], room: int = 2**62) -> Batch:
        """Never raises for bad input. A record that takes the total past `room` is rejected.

        Raises RegistryUnavailableError while a schema cannot be fetched.
        """
        records = Records.of(records)
        selection = self._format(records)
        return assemble(selection, records.timestamps, self._tokenizer, self._settings, room)

    @functools.cached_property
    def _format(self) -> Format:
        if isinstance(self._settings.extractor, NamedFunction):
            _ = self._settings.extractor.function
        return format_of(self._settings, self._registry, self._few)
