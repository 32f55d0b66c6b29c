"""Parses JSON as producers really write it. A blemish matters only in a field that is read."""

import json
import re
from typing import Any

import msgspec
import numpy as np

from streamproc.records.documents.values import BLEMISH, Spelled
from streamproc.records.limits import MAX_JSON_DEPTH
from streamproc.records.problems import BOM, UnreadableError, binary, is_binary, not_utf8, utf16

FRAME_BYTES = 5

_FRAMED = re.compile(rb'\x00.{4}\s*+[{\["]', re.DOTALL)
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)
_GAP = re.compile(r"[\x00-\x20]*+")
_ESCAPE = re.compile(rb'\\(?:(?P<fine>u[0-9a-fA-F]{4}|["\\/bfnrt])|x(?P<byte>[0-9a-fA-F]{2})|\'?)')
_VALID_WORD = re.compile(
    rb"-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][+-]?[0-9]++)?|true|false|null"
)
_PIECE = re.compile(
    rb"(?P<string>%s)" % _STRING.pattern
    + rb"|(?P<last_comma>,(?=\s*+[\]}]))"
    + rb"|(?P<no_value>:(?=\s*+[,}]))"
    + rb'|(?P<word>[^\x00-\x20,:"\[\]{}]++)',
    re.DOTALL,
)

_strict = msgspec.json.Decoder(float_hook=Spelled).decode
_lenient = json.JSONDecoder(
    parse_float=Spelled,
    parse_int=lambda digits: int(digits) if len(digits) < 100 else Spelled(digits),
    parse_constant=lambda _: BLEMISH,
    strict=False,
).raw_decode


def parse(data: bytes) -> list[Any]:
    r"""The documents of a record: usually one. Raises UnreadableError.

    Bytes that are not UTF-8 become lone surrogates, which no token can hold.

    >>> parse(b'{"a": "\\x22", "b": -,}\n{"a": 1.50}')
    [{'a': '"', 'b': NaN or another word that is not JSON}, {'a': '1.50'}]
    """
    if data[:1] == b"\0" and is_binary(data):
        if not _FRAMED.match(data):
            raise binary(data)
        data = data[FRAME_BYTES:]
    data = data.removeprefix(BOM)
    if len(data) > MAX_JSON_DEPTH:
        _check_depth(data)
    try:
        return [_strict(data)]
    except (msgspec.DecodeError, ValueError):
        pass
    try:
        return _documents(data)
    except json.JSONDecodeError as error:
        fault = error
    try:
        return _documents(_PIECE.sub(_mended, data))
    except json.JSONDecodeError as error:
        raise utf16(data) or _unreadable(data, fault, error) from None


def parse_inner(text: str) -> Any:
    """The object or list that a string holds as JSON, or else None."""
    if text.lstrip()[:1] in ("{", "["):
        try:
            (document,) = parse(text.encode(errors="surrogateescape"))
        except ValueError:  # also for several documents, or a lone surrogate
            return None
        return document
    return None


def _documents(data: bytes) -> list[Any]:
    text, documents = data.decode(errors="surrogateescape"), []
    at = _past_gap(text, 0)
    while at < len(text):
        document, end = _lenient(text, at)
        following = _past_gap(text, end)
        # Else the text 2026-01-02 would be the numbers 2026, -0, 1, -0 and 2.
        is_apart = following == len(text) or text[end - 1] in "]}" or "\n" in text[end:following]
        if document is BLEMISH or not is_apart:
            raise json.JSONDecodeError("Expecting value", text, at if is_apart else end)
        documents.append(document)
        at = following
    return documents


def _past_gap(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at


def _mended(piece: re.Match[bytes]) -> bytes:
    match piece.lastgroup:
        case "string":
            return _ESCAPE.sub(_mended_escape, piece[0]) if b"\\" in piece[0] else piece[0]
        case "last_comma":
            return b""
        case "no_value":
            return b":NaN"
    return piece[0] if _VALID_WORD.fullmatch(piece[0]) else b"NaN"


def _mended_escape(escape: re.Match[bytes]) -> bytes:
    if escape["fine"]:
        return escape[0]
    if escape["byte"]:  # as nginx writes quotes, and each byte of UTF-8
        byte = int(escape["byte"], 16)
        return bytes([byte]) if byte >= 0x80 else b"\\u%04x" % byte
    return b"'" if escape[0] == b"\\'" else b"\\\\"


def _unreadable(
    data: bytes, first: json.JSONDecodeError, mended: json.JSONDecodeError
) -> UnreadableError:
    opens = data.lstrip()[:1] in (b"{", b"[", b'"')
    if opens and (mended.pos >= len(mended.doc) or mended.msg.startswith("Unterminated")):
        cause = f"it is cut off after {len(data):,} bytes); have the producer send it whole"
    elif not opens and data.decode(errors="ignore").encode() != data:
        return not_utf8(data)
    else:
        fault = first.msg.removesuffix(" at").lower()
        cause = f"{fault} at character {first.pos + 1:,}); for plain text set format = 'text'"
    return UnreadableError("InvalidJson", f"the record is not JSON ({cause}")


def _check_depth(data: bytes) -> None:
    """Before parsing, since where the parser's stack ends depends on the Python and the caller."""
    if data.count(b"[") + data.count(b"{") <= MAX_JSON_DEPTH:
        return
    steps = _STEPS[np.frombuffer(_STRING.sub(b"", data), np.uint8)]
    if (depth := np.cumsum(steps[steps != 0]).max(initial=0)) > MAX_JSON_DEPTH:
        raise too_deep(depth)


def too_deep(depth: int) -> UnreadableError:
    return UnreadableError(
        "JsonTooDeep",
        f"the JSON nests {depth:,} levels deep, over the limit of {MAX_JSON_DEPTH}; flatten it",
    )
