"""Turns a fetch of records into one batch of tokens."""

import logging
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from streamproc.records.assembly import assemble
from streamproc.records.batch import Batch, Rejected
from streamproc.records.columns import Records, Topic
from streamproc.records.extractor import select_extracted
from streamproc.records.formats import FORMATS
from streamproc.records.normalizing import normalized
from streamproc.records.registry import SchemaRegistry
from streamproc.records.tokenizing.tokenizer import Tokenizer
from streamproc.settings import condition_parser, conditions
from streamproc.settings.file_references import NamedFunction

if TYPE_CHECKING:
    from streamproc.settings import SketchSettings

__all__ = ["Batch", "RecordReader", "Rejected"]

log = logging.getLogger(__name__)


class RecordReader:
    """Reads the records of one sketch, as its settings say.

    What a record gives never depends on the others in its fetch, but for `room`. A reader that
    only normalises queries needs no registry, and never imports the extractor. With `few`, the
    JSON loops are not compiled until it has read enough records to gain by them. `where` stands in
    place of that setting.
    """

    def __init__(
        self,
        settings: "SketchSettings",
        registry: SchemaRegistry | None = None,
        *,
        few: bool = False,
        where: conditions.Condition | None = None,
    ) -> None:
        self._settings = settings
        self._format = FORMATS[settings.format](settings, registry, few, where)
        # An extractor has made tokens already, so the default tokenizer leaves them whole.
        whole = settings.extractor and (settings.tokenizer, settings.ngrams) == ("whitespace", 1)
        self._tokenizer = Tokenizer(
            "none" if whole else settings.tokenizer,
            settings.ngrams,
            pattern=settings.pattern,
            stop_words=[normalized(word, settings.normalize) for word in settings.stop_words],
        )

    @property
    def paths(self) -> list[str]:
        """Every path that it reads in a document."""
        return self._format.rules.paths

    def normalise(self, token: str) -> bytes:
        """The stored form of a query token. Raises InputError if no record could give it."""
        return self._tokenizer.normalise(normalized(token, self._settings.normalize))

    def warning(self, token: str) -> str | None:
        """Why the count of a query token may mislead."""
        return self._tokenizer.warning(token)

    def prepare(self) -> None:
        """Raises SettingsError now if `read` would, for want of the extractor or a registry."""
        settings = self._settings
        if isinstance(settings.extractor, NamedFunction):
            _ = settings.extractor.function
        if self._decodes:
            self._format.prepare()
        for doubt in condition_parser.doubts(settings.where) if settings.where else ():
            log.warning("%s", doubt)

    async def fetch_schemas(self, records: Records | Iterable[Any], topic: Topic = None) -> None:
        """Fetches in a thread what `read` would block for. Raises RegistryUnavailableError."""
        if self._decodes and self._format.needs_registry:
            await self._format.fetch_schemas(Records.of(records), topic)

    def read(
        self, records: Records | Iterable[Any], room: int = 2**62, topic: Topic = None
    ) -> Batch:
        """Never raises for bad input. A record that takes the total past `room` is rejected.

        `topic` is what the path `$topic` gives. Raises RegistryUnavailableError while a schema
        cannot be fetched.
        """
        records, settings = Records.of(records), self._settings
        if isinstance(settings.extractor, NamedFunction):
            _ = settings.extractor.function  # or each record would be refused for a bad import
        if settings.extractor:
            selection = select_extracted(settings.extractor, self._format, records, topic)
        else:
            selection = self._format.select(records, topic)
        return assemble(selection, records.timestamps, self._tokenizer, settings, room)

    @property
    def _decodes(self) -> bool:
        return bool(not self._settings.extractor or self.paths)
