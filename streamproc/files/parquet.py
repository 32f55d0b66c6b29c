"""The rows of a Parquet file, as JSON documents or as the cells of a table."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from streamproc.errors import InputError
from streamproc.files.delimited import Row
from streamproc.files.tables import listed, match_column
from streamproc.records.registry.values import text_of
from streamproc.unpacking.source import Source

_BATCH_ROWS = 1024
_JSON = msgspec.json.Encoder(enc_hook=str)


def documents(source: Source, paths: Sequence[str], others: bool) -> Iterator[tuple[int, bytes]]:
    """The number and the JSON of each row: the columns that `paths` name, and any `others`."""
    for number, row in enumerate(_rows(source, paths, others), 1):
        yield number, _JSON.encode(row)


def cells(source: Source) -> Iterator[Row]:
    """The columns' names as row 0, and then each row."""
    for number, row in enumerate(_rows(source, None, True), 1):
        if number == 1:
            yield 0, list(row)
        yield number, ["" if value is None else str(value) for value in row.values()]


def _rows(source: Source, paths: Sequence[str] | None, others: bool) -> Iterator[dict[str, Any]]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f"{source.name} is a Parquet file; run pip install 'streamproc[parquet]'"
        ) from None
    with source.as_file() as file, source.explained("Parquet"):
        table = pyarrow.parquet.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
        names = table.schema_arrow.names
        if paths is not None and not paths:
            raise InputError(f"{source.name} has the columns {listed(names)}; give --column one")
        keys = dict(_column_of(path, names, source.name) for path in paths or ())
        if others:
            keys |= {name: name for name in names if name not in {*keys, *keys.values()}}
        for batch in table.iter_batches(_BATCH_ROWS, columns=list(dict.fromkeys(keys.values()))):
            columns = [_values(batch.column(name)) for name in keys.values()]
            for row in zip(*columns, strict=True):
                yield dict(zip(keys, row, strict=True))


def _column_of(path: str, names: list[str], table: str) -> tuple[str, str]:
    """The start of a path that names a column, and that column."""
    start = path
    while start:
        if (index := match_column(table, names, start)) is not None:
            return start, names[index]
        start = start.rpartition(".")[0]
    if path.isdecimal() and 1 <= int(path) <= len(names):
        return path, names[int(path) - 1]
    raise InputError(f"{table} has no column {path!r}; its columns are {listed(names)}")


def _values(column: Any) -> list[Any]:
    import pyarrow

    kind = column.type
    if pyarrow.types.is_timestamp(kind):  # Python's times have no nanoseconds
        column = column.cast(pyarrow.timestamp("us", kind.tz and "UTC"), safe=False)
    elif pyarrow.types.is_float32(kind):  # by its shortest digits, so that 0.1 equals 0.1
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    values: list[Any] = column.to_pylist(maps_as_pydicts="lossy")
    return list(map(_with_text, values)) if "binary" in str(kind) else values


def _with_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {_with_text(key): _with_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_text, value))
    return text_of(value) if isinstance(value, bytes) else value
