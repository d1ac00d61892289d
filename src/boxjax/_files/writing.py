"""Tables out, as CSV or Parquet."""

import contextlib
import gzip
import sys
from collections.abc import Iterable
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from boxjax._base import paths as files
from boxjax._base.errors import UsageError

_ENDINGS = ".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".pq"
# A spreadsheet runs a cell that starts like this. Text that already starts with apostrophes gains
# one too, so that taking one off again is always right.
_FORMULA = r"'*\s*[=+\-@]"


def escaped(column: Any) -> Any:
    return pc.replace_substring_regex(column, f"^({_FORMULA})", r"'\1")


def unescaped(column: Any) -> Any:
    if not pc.any(pc.starts_with(column, "'")).as_py():
        return column
    return pc.replace_substring_regex(column, f"^'({_FORMULA})", r"\1")


def check_name(path: str | None) -> None:
    if path is not None and not path.lower().endswith(_ENDINGS) and not path.startswith("/dev/"):
        raise UsageError(
            f"Cannot tell the format of {path!r}. End its name in one of {', '.join(_ENDINGS)}."
        )


def write(tables: Iterable[pa.Table], path: str | None, parquet: bool = False) -> None:
    """Write tables of one schema to the file, all or nothing; or as CSV to standard output."""
    if path is None:
        _write_csv(tables, sys.stdout.buffer, ",")
        sys.stdout.buffer.flush()
        return
    name = path.lower()
    with files.replacing(path) as sink, contextlib.ExitStack() as stack:
        if parquet or name.endswith((".parquet", ".pq")):
            writer = None
            for table in tables:
                writer = writer or stack.enter_context(
                    pq.ParquetWriter(sink, table.schema, **files.parquet_options(table))
                )
                writer.write_table(table.cast(writer.schema))
            return
        target: Any = (
            stack.enter_context(gzip.GzipFile("", "wb", 6, sink, 0))
            if name.endswith(".gz")
            else sink
        )
        _write_csv(tables, target, "\t" if name.endswith((".tsv", ".tsv.gz")) else ",")


def _write_csv(tables: Iterable[pa.Table], sink: IO[bytes], separator: str) -> None:
    for i, table in enumerate(tables):
        if i == 0:
            sink.write((separator.join(table.column_names) + "\n").encode())
        table = pa.table([_for_csv(column) for column in table.columns], table.column_names)
        texts = [column for column in table.columns if column.type == pa.string()]
        special = any(
            pc.any(pc.match_substring_regex(pc.unique(x), '[,;\t"\r\n]')).as_py() for x in texts
        )
        options = pyarrow.csv.WriteOptions(
            include_header=False, delimiter=separator, quoting_style="needed" if special else "none"
        )
        for batch in table.to_batches(2**16):
            buffer = pa.BufferOutputStream()
            pyarrow.csv.write_csv(batch, buffer, options)
            sink.write(buffer.getvalue())


def _for_csv(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if column.type in (pa.string(), pa.large_string()):
        return escaped(column.cast(pa.string()))
    if pa.types.is_floating(column.type):
        return pc.if_else(pc.is_nan(column), None, column)
    if pa.types.is_timestamp(column.type):
        with contextlib.suppress(pa.ArrowInvalid):
            return column.cast(pa.timestamp("s", column.type.tz))
    return column
