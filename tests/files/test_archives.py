"""Compressed files, archives and folders."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import cramjam
import pytest

from streamproc.errors import InputError
from streamproc.files.reader import Reader

TEXT = "thé\nчай\n"


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


def zipped_by_method(method):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("a.txt", b"whale")
        archive.getinfo("a.txt").compress_type = method
    return packed.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return packed.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: bytes(cramjam.zstd.compress(data)),
    "zip": lambda data: zipped({"a.txt": data, "__MACOSX/._a.txt": b"\0\5\x16\7", "d/": b""}),
    "tar": lambda data: tarred({"./a.txt": data, "./._a.txt": b"\0\5\x16\7"}),
    "tar.gz": lambda data: gzip.compress(tarred({"a.txt.xz": lzma.compress(data)})),
}


def read(path, **options):
    return [record.decode() for record in Reader(**options).records(path, "none")]


@pytest.mark.parametrize("packing", PACKERS)
@pytest.mark.parametrize("encoding", [None, "utf-8", "utf-16-le", "gb18030"])
def test_the_text_inside_is_read_whatever_the_name_and_encoding(tmp_path, packing, encoding):
    (tmp_path / "file").write_bytes(PACKERS[packing](TEXT.encode(encoding or "utf-8")))
    assert read(tmp_path / "file", encoding=encoding) == TEXT.split()


@pytest.mark.parametrize("packing", PACKERS)
def test_an_archive_may_be_piped(monkeypatch, packing):
    class Pipe(io.BytesIO):
        def seekable(self):
            return False

    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(Pipe(PACKERS[packing](TEXT.encode()))))
    assert read("-") == TEXT.split()


@pytest.mark.parametrize("packing", PACKERS)
def test_an_archive_that_is_cut_short_says_so(tmp_path, packing):
    packed = PACKERS[packing](b"".join(b"%d\n" % n**5 for n in range(5000)))
    (tmp_path / "file").write_bytes(packed[: len(packed) // 2])
    with pytest.raises(InputError, match=f"{packing[:3]}.* data is damaged or cut short"):
        read(tmp_path / "file")


def test_each_file_of_a_folder_or_an_archive_has_its_own_format(tmp_path, caplog):
    members = {"a.csv": b"q,n\ntea,1\n", "b/c.tsv": b"n\tq\n1\tpot\n2\n", "d.json": b'{"q": 7}'}
    for name, data in {**members, ".git/x": b"x", "_SUCCESS": b""}.items():
        (tmp_path / "data" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "data" / name).write_bytes(data)
    (tmp_path / "data.zip").write_bytes(zipped(members))
    for name in ("data", "data.zip"):
        assert read(tmp_path / name, column="q") == ["tea", "pot", "7"]
        assert f"{name}/b/c.tsv, line 3 is left out" in caplog.text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (zipped({}), "holds no files"),
        (zipped({"[Content_Types].xml": b"", "word/document.xml": b""}), "an office document"),
        (zipped({"a.pdf": b"%PDF-1.7"}), "file/a.pdf is a PDF"),
        (b"7z\xbc\xaf\x27\x1c", "a 7z archive"),
        (zipped_by_method(9), "method 9, which Python lacks; unpack it first"),
    ],
    ids=["empty", "docx", "pdf", "7z", "deflate64"],
)
def test_what_is_not_text_is_named_whatever_the_encoding(tmp_path, data, message):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "file", encoding="latin-1")


def test_packing_has_a_limit_and_a_folder_needs_a_file(tmp_path):
    with pytest.raises(InputError, match="holds no files"):
        read(tmp_path)
    data = b"tea"
    for _ in range(7):
        data = zipped({"a": data})
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(InputError, match="packed over 6 times"):
        read(tmp_path / "file")
