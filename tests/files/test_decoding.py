import codecs
import gzip
import io
import os
import sys
import threading

import pytest

from streamproc.errors import InputError
from streamproc.unpacking.decoding import decode, read_text
from streamproc.unpacking.source import CHUNK_BYTES, open_source

TEXT = "café “quoted” €5\nStraße\n"
FILLER = b"plain text\n" * (CHUNK_BYTES // 4)
FILLER_LINES = FILLER.count(b"\n")


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "file").write_bytes(data)
        return tmp_path / "file"

    return save


@pytest.fixture
def piped(monkeypatch):
    def pipe(data):
        read, write = os.pipe()

        def feed():
            with open(write, "wb") as end:
                end.write(data)

        threading.Thread(target=feed, daemon=True).start()
        with open(read, "rb") as end:
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(end))
            return read_text("-")

    return pipe


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_usual_way_to_save_gives_the_same_text(saved, piped, caplog, encoding, line_end, pack):
    data = pack(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(saved(data)) == piped(data) == TEXT
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", ["война и мир\nмир\n", "हिन्दी भाषा\n", "上海 一二\n北京\n"])
def test_utf16_without_a_mark_is_recognised_in_any_script(saved, text, encoding):
    assert read_text(saved(text.encode(encoding))) == text


@pytest.mark.parametrize("text", ["one\0 two three\n", "a b\0\n", "", "x"])
def test_a_nul_does_not_make_utf16(saved, text):
    assert read_text(saved(text.encode())) == text


def test_a_character_or_line_end_may_straddle_two_chunks(saved):
    text = "a" * (CHUNK_BYTES - 1) + "é" + "a" * (CHUNK_BYTES - 2) + "\r\nb"
    assert read_text(saved(text.encode())) == text.replace("\r", "")


def test_joined_files_lose_every_mark(saved):
    assert read_text(saved(gzip.compress(TEXT.encode("utf-8-sig")) * 2)) == TEXT * 2


def test_a_late_windows_byte_is_found(saved, piped, caplog):
    data = FILLER + b"caf\xe9 \x81\n"
    assert read_text(saved(data)) == piped(data) == FILLER.decode() + "café \x81\n"
    assert caplog.text.count(f"byte 0xE9 on line {FILLER_LINES + 1}") == 2


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_is_read_in_one_encoding_from_end_to_end(saved, caplog, pack):
    # These two letters happen to be one character of UTF-8 too.
    text = "Gruß“\n" + FILLER.decode() + "café\n"
    assert read_text(saved(pack(text.encode("cp1252")))) == text
    assert "--encoding mixed" in caplog.text


def test_looking_ahead_loses_nothing(saved):
    data = TEXT.encode() + FILLER + TEXT.encode()
    assert read_text(saved(data)) == read_text(saved(gzip.compress(data))) == data.decode()


def test_a_stray_byte_in_utf8_can_be_read_alone(saved, piped, caplog):
    data = "né\n".encode() + FILLER + b"caf\xe9 " + "né\n".encode()
    expected = "né\n" + FILLER.decode() + "café né\n"
    assert read_text(saved(data), "mixed") == expected
    assert not caplog.text
    assert piped(data) == read_text(saved(codecs.BOM_UTF8 + data)) == expected
    assert caplog.text.count(f"line {FILLER_LINES + 2}") == 2


def test_a_live_pipe_is_read_as_it_comes(monkeypatch):
    read, write = os.pipe()
    with open(read, "rb") as reading, open(write, "wb", buffering=0) as writing:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(reading))
        writing.write("é\n".encode())
        with open_source("-") as source:
            assert next(decode(source)) == "é\n"


@pytest.mark.parametrize(
    ("text", "encoding"), [("война", "cp1251"), ("表示", "shift_jis"), ("café", "windows-1252")]
)
def test_a_named_encoding_is_used_without_a_warning(saved, caplog, text, encoding):
    assert read_text(saved(text.encode(encoding)), encoding) == text
    assert not caplog.text


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"a\nb\ncaf\xe9\n", "utf-8", "line 3: byte 0xE9 is not valid utf-8"),
        ("a\nb".encode("utf-16")[:-1], None, "line 2: byte 0x62 is not valid utf-16-le"),
        (b"a", "klingon", "unknown encoding 'klingon'"),
        (b"a", "base64", "unknown encoding 'base64'"),
        (gzip.compress(FILLER, mtime=0)[:-20], None, "gzip data is damaged or cut short"),
        (b"PK\x03\x04\x14\x00", None, "a zip archive"),
        (b"BZh91AY&SY", None, "bzip2 data is damaged"),
        (b"\x7fELF\2\1\1\0\0\0\0\0\xb0\0\0", None, "NUL bytes"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_what_cannot_be_read_names_its_cause(saved, data, encoding, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(data), encoding)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: No such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a directory"):
        read_text(tmp_path)
