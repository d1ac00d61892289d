"""Any supported file as a header, a sample of rows and a stream of columns."""

import datetime
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from boxjax._base import paths as files
from boxjax._base.checks import listed
from boxjax._base.errors import UsageError
from boxjax._files import delimited
from boxjax._files.dates import looks_dated
from boxjax._files.numbers import is_missing, looks_numeric
from boxjax._files.options import FileOptions, Tell
from boxjax._files.roles import is_role_name

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\x28\xb5\x2f\xfd": "zstd"}
_CELLS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    sample: list[list[str]]
    batches: Callable[[], Iterator[list[pa.Array]]]  # text, or from Parquet any type
    cells: int  # roughly
    separator: str | None = None


def open_sheet(path: str, options: FileOptions, tell: Tell) -> Sheet:
    """The kind of file is told by its first bytes, not by its name."""
    with files.open_file(path) as source:
        start, size = source.read(8), source.size()
    if start.startswith(b"PAR1"):
        return _parquet(path)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(path, options, tell)
    compression = next(
        (name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), None
    )

    def opener() -> pa.NativeFile:
        system, inner = files.resolve(path)
        return system.open_input_stream(inner, compression=compression)

    encoding = options.encoding or delimited.detect_encoding(opener, tell)
    separator, rows = delimited.sample(opener, encoding, options.separator)
    header, skip = _header(rows, options.skip_rows)
    # In a single column an empty line is an empty cell, unless the file is double spaced.
    gaps = len(header) == 1 and rows[skip:].count([]) < 0.45 * len(rows[skip:])
    return Sheet(
        header,
        _padded(rows[skip:], len(header)),
        lambda: delimited.batches(opener, encoding, separator, skip, len(header), gaps),
        size // (2 if compression else 8),
        separator,
    )


def _parquet(path: str) -> Sheet:
    def read(rows: int) -> Iterator[list[pa.Array]]:
        with files.open_file(path) as source:
            file = pq.ParquetFile(
                source, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
            )
            # A row group at a time, or the reader would keep every buffer until the end.
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(rows, row_groups=[group]):
                    yield batch.columns

    with files.open_file(path) as source:
        file = pq.ParquetFile(source)
        header, count = file.schema_arrow.names, file.metadata.num_rows
    header = ["" if name.startswith("__index_level_") else name for name in header]
    columns = [column.to_pylist() for column in next(read(delimited.SAMPLE_ROWS), [])]
    sample = [[_spelled(cell) for cell in row] for row in zip(*columns, strict=True)]
    return Sheet(
        header, sample, lambda: read(max(_CELLS_AT_ONCE // len(header), 1)), count * len(header)
    )


def _workbook(path: str, options: FileOptions, tell: Tell) -> Sheet:
    import io

    from python_calamine import CalamineError, CalamineWorkbook

    with files.open_file(path) as source:
        content = io.BytesIO(source.read())
    try:
        book = CalamineWorkbook.from_filelike(content)
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise UsageError(f"it has no sheet {options.sheet!r}, only {listed(book.sheet_names)}")
        sheets = [
            book.get_sheet_by_name(name)
            for name in ([options.sheet] if options.sheet else book.sheet_names)
        ]
    except CalamineError as error:
        raise UsageError(
            f"it is not a workbook that can be opened ({error}). Save it again as xlsx"
        ) from None
    sheet = max(sheets, key=lambda one: one.height * one.width)
    if sum(one.height > 0 for one in sheets) > 1:
        tell(f"Read the largest sheet, {sheet.name!r}; --sheet names another.")
    rows = [[_spelled(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    header, skip = _header(rows[: delimited.SAMPLE_ROWS], options.skip_rows)
    rows = _padded(rows[skip:], len(header))
    columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
    return Sheet(
        header,
        rows[: delimited.SAMPLE_ROWS],
        lambda: iter([columns] if rows else []),
        len(rows) * len(header),
    )


def _spelled(cell: object) -> str:
    if isinstance(cell, bool) or (
        isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16
    ):
        return str(int(cell))
    return (
        "" if cell is None else cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
    )


def _padded(rows: list[list[str]], width: int) -> list[list[str]]:
    return [row[:width] + [""] * (width - len(row)) for row in rows]


def _header(rows: list[list[str]], skip_rows: int | None) -> tuple[list[str], int]:
    """The column names, and how many rows come before the data. Titles are passed over."""
    filled = [{i for i, cell in enumerate(row) if cell.strip()} for row in rows]
    places = [i for i in range(skip_rows or 0, len(rows)) if filled[i]]
    if not places:
        raise UsageError("it is empty")
    if skip_rows is None:
        places = [i for i in places if not rows[i][0].startswith(("# ", "sep="))] or places
        usage = Counter(column for i in places for column in filled[i])
        used = {column for column, count in usage.items() if 2 * count > len(places)} or set(usage)
        # The header names every column in use, but perhaps for an index in front.
        needed = used - {min(used)} if len(used) > 1 else used
        at = next((i for i in places if needed <= filled[i]), places[0])
        while len(used) == 1 and _is_title_of_one_column(rows, places, at):
            at = places[places.index(at) + 1]
    else:
        at = places[0]
    cells = [cell.strip().lstrip("\ufeff") for cell in rows[at]]
    following = [rows[i] for i in places if i > at]
    cells += (
        [""]
        * (Counter(map(len, following or [cells])).most_common(1)[0][0] - len(cells))
        * (not any(cell.strip() for row in following for cell in row[len(cells) :]))
    )
    if _is_data(cells, following):
        return [f"column {i + 1}" for i in range(len(cells))], at
    return cells, at + 1


def _kind(cell: str) -> str:
    return (
        ""
        if is_missing(cell)
        else "date"
        if looks_dated(cell)
        else "number"
        if looks_numeric(cell)
        else "text"
    )


def _is_title_of_one_column(rows: list[list[str]], places: list[int], at: int) -> bool:
    both = places[places.index(at) :][:2]
    return (
        len(both) == 2
        and all(_kind("".join(rows[i])) == "text" for i in both)
        and places.index(at) < 10
    )


def _is_data(cells: list[str], following: list[list[str]]) -> bool:
    kinds = [_kind(cell) for cell in cells[:50]]
    if any(is_role_name(cell) for cell in cells) or "number" not in kinds:
        return False
    below = [_kind(cell) for cell in following[0][:50]] if following else kinds
    return bool(cells[0]) and all(
        a == b or "" in (a, b) for a, b in zip(kinds, below, strict=False)
    )
