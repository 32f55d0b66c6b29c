"""What the status says about records that were counted, but perhaps not as the user meant."""

import json
from collections.abc import Mapping
from enum import StrEnum
from typing import assert_never

from streamproc.settings import SketchSettings, condition_parser

NO_TIME = -1
"""The time of a row whose time is missing or unreadable. A note says which."""


class Note(StrEnum):
    """Checkpoints store the values."""

    QUOTED_TEXT = "quoted_text"
    JSON_AS_TEXT = "json_as_text"
    NO_GROUP = "no_group"
    NO_WHERE_FIELD = "no_where_field"
    NO_TIMESTAMP = "no_timestamp"
    TIMESTAMP_IN_SECONDS = "timestamp_in_seconds"
    TIMESTAMP_TOO_FINE = "timestamp_too_fine"
    NO_TIME_FIELD = "no_time_field"
    UNREADABLE_TIME = "unreadable_time"
    NO_FIELD = "no_field"
    COLOUR_CODES = "colour_codes"
    LINE_END = "line_end"
    TURKISH_I = "turkish_i"


_ORDINARY_SHARE = {
    Note.QUOTED_TEXT: 0.5,
    Note.JSON_AS_TEXT: 0.5,
    Note.NO_WHERE_FIELD: 0.5,
    Note.NO_FIELD: 0.99,
    Note.TURKISH_I: 0.01,
}
"""Up to this share of such records is no news: a quotation in prose, or an optional field."""


def advice(notes: Mapping[str, int], records: int, settings: SketchSettings) -> list[str]:
    """A sentence for each note that matters, given the sums of a sketch's notes and records.

    >>> print(*advice({"quoted_text": 9}, 10, SketchSettings()))
    9 records are text in quotes, as Faust's default serialiser sends it, ...
    """
    sentences = condition_parser.doubts(settings.where) if settings.where else []
    for note in Note:
        count = notes.get(note, 0)
        if count > _ORDINARY_SHARE.get(note, 0) * records:
            sentences.append(_sentence(note, count, settings))
    return sentences


def _sentence(note: Note, count: int, settings: SketchSettings) -> str:
    are, have = ("record is", "record has") if count == 1 else ("records are", "records have")
    are, have = f"{count:,} {are}", f"{count:,} {have}"
    untimed = "Such a record counts for all time, but in no window"
    timestamp = f"{untimed}; have the producer send milliseconds since 1970, or set time_field."

    def normalize(step: str) -> str:
        return f"set normalize = {json.dumps([*settings.normalize, step])}."

    match note:
        case Note.QUOTED_TEXT:
            return (
                f"{are} text in quotes, as Faust's default serialiser sends it, so quotes and "
                'escapes end up in tokens; set format = "json".'
            )
        case Note.JSON_AS_TEXT:
            return f'{are} JSON, it seems, but read as text; set format = "json" and a field.'
        case Note.NO_GROUP:
            return (
                f"{have} no value at group_by = {settings.group_by!r}. "
                "Such a record counts in the whole, but in no group."
            )
        case Note.NO_WHERE_FIELD:
            return f"{are} left out for where, with none of the fields it names; check its paths."
        case Note.NO_TIMESTAMP:
            return f"{have} no Kafka timestamp (it is -1 or 0). {timestamp}"
        case Note.TIMESTAMP_IN_SECONDS:
            return f"{have} a Kafka timestamp in seconds. {timestamp}"
        case Note.TIMESTAMP_TOO_FINE:
            return f"{have} a Kafka timestamp in microseconds or nanoseconds. {timestamp}"
        case Note.NO_TIME_FIELD:
            return f"{have} no time: time_field = {settings.time_field!r} is missing. {untimed}."
        case Note.UNREADABLE_TIME:
            return (
                f"{have} an unreadable time at time_field = {settings.time_field!r}. {untimed}; "
                "send ISO 8601, a number since 1970, or the form of web servers' logs."
            )
        case Note.NO_FIELD:
            return f"{have} only some of field = {settings.field!r}; check its paths."
        case Note.COLOUR_CODES:
            return f"About {have} colour codes, which end up in tokens; {normalize('ansi')}"
        case Note.LINE_END:
            return f"About {have} a line end, which is part of the token; {normalize('strip')}"
        case Note.TURKISH_I:
            return (
                f"About {have} an İ, which does not fold to i. If the text is Turkish, "
                + normalize("turkish")
            )
        case _:
            assert_never(note)
