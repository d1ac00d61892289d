"""The columns of a long table as arrays. A bad cell is a problem of its own series alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import narwhals.stable.v2 as nw
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.checks import listed
from boxjax._base.columnar import Array, Columnar, Floats, Ints, Texts, objects, texts
from boxjax._base.errors import Objections, UsageError
from boxjax._data import frames, keys
from boxjax._data.frames import Frame, FrameColumn
from boxjax._data.panel import UNREAD_TIMES
from boxjax._data.table_options import TableOptions, TableStyle
from boxjax._data.timestamps import read_timestamps

_NUMBER = r"^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$"
_LONGEST_QUOTE = 40  # characters of a cell that a message shows


@dataclass(frozen=True)
class Rows(Columnar):
    """The rows of a long table. Without timestamps, ``wall`` and ``absolute`` are None."""

    series: Ints  # each row's place among the ids
    numbers: Floats  # (rows, columns)
    wall: Array | None = None
    absolute: Array | None = None


@dataclass(frozen=True)
class LongTable:
    """A long table read into arrays, with what was wrong with each series."""

    ids: Array
    problems: Texts
    rows: Rows
    style: TableStyle
    has_ids: bool


def read_table(
    frame: Frame,
    id_col: str | None,
    time_col: str | None,
    number_cols: Sequence[str],
    options: TableOptions,
    objections: Objections,
) -> LongTable:
    """Read the named columns. No ``id_col`` means one series; no ``time_col``, rows in order.

    The ``options`` are only remembered, in the style.
    """
    wanted = [name for name in (id_col, time_col, *number_cols) if name]
    absent = [name for name in wanted if name not in frame.columns]
    if absent:
        raise UsageError(
            f"The table has no column {listed(absent)}. Its columns are {listed(frame.columns)}."
        )

    if id_col:
        ids, series = _factorised(frame[id_col])
    else:
        ids = np.arange(1)
        series = np.zeros(len(frame), np.int64)
    problems = texts(len(ids))
    numbers = np.empty((len(frame), len(number_cols)))
    for place, name in enumerate(number_cols):
        numbers[:, place] = _read_numbers(frame[name], series, problems, objections)

    library = frames.library_of(frame)
    rows = Rows(series, numbers)
    style = TableStyle(options, library)
    if time_col:
        stamps = read_timestamps(frames.to_arrow(frame[time_col]), time_col)
        rows = Rows(series, numbers, stamps.wall, stamps.absolute)
        style = TableStyle(options, library, stamps.time_type, stamps.zone)
        if not stamps.is_valid.all():
            # A row that holds nothing else either is merely blank.
            undated = np.flatnonzero(~stamps.is_valid & ~np.isnan(numbers).all(axis=1))
            _blame_timestamps(
                frame, time_col, _first_of_each_series(undated, series), series, problems
            )
            rows = rows.take(np.flatnonzero(stamps.is_valid))

    if id_col and ids.dtype == object:
        _blame_missing_ids(ids, id_col, series, numbers, problems)
    return LongTable(ids, problems, rows, style, has_ids=bool(id_col))


def _factorised(column: FrameColumn) -> tuple[Array, Ints]:
    """The distinct ids in order of appearance, and each row's. Rows without an id get None."""
    is_composite = column.dtype == nw.Object and any(isinstance(x, tuple) for x in column.to_list())
    cells = None if is_composite else frames.to_arrow(column)
    if (
        cells is None
        or pa.types.is_nested(cells.type)
        or isinstance(cells.type, pa.BaseExtensionType)
    ):
        return _factorised_objects(column.to_list())
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    if pa.types.is_null(cells.type):
        cells = cells.cast(pa.string())
    encoded = cells.dictionary_encode(null_encoding="encode")
    distinct = encoded.dictionary
    ids = distinct.to_numpy(zero_copy_only=False)
    if ids.dtype.kind not in "iuO":
        ids = objects(distinct.to_pylist())
    return ids, encoded.indices.to_numpy().astype(np.int64)


def _factorised_objects(cells: list[object]) -> tuple[Array, Ints]:
    """The slow way, for ids that Arrow cannot tell apart."""
    places: dict[object, int] = {}
    series = [places.setdefault(_as_id(cell), len(places)) for cell in cells]
    return keys.as_ids(places), np.array(series, np.int64)


def _as_id(cell: object) -> object:
    """A struct or a list is a composite id."""
    if isinstance(cell, dict):
        return tuple(map(_as_id, cell.values()))
    if isinstance(cell, list | np.ndarray):
        return tuple(map(_as_id, cell))
    return None if frames.is_missing(cell) else cell


def _read_numbers(
    column: FrameColumn, series: Ints, problems: Texts, objections: Objections
) -> Floats:
    """The column as floats. A series with a cell that is no number gains a problem."""
    name = column.name
    cells = frames.to_arrow(column)
    if frames.is_text(cells):
        cells = pc.utf8_trim_whitespace(cells)
        is_number = pc.match_substring_regex(cells, _NUMBER, ignore_case=True)
        wrong = np.flatnonzero(pc.and_not(pc.not_equal(cells, ""), is_number).fill_null(False))
        topic = f"text in {name}"
        has_numbers = pc.any(is_number).as_py()
        if not has_numbers and not len(wrong):
            objections.abstain(topic)
        elif not has_numbers:
            objections.add(
                topic,
                f"Column {name!r} holds text, such as {_quoted(cells[wrong[0]].as_py())}. "
                "It must hold numbers.",
            )
        for row in _first_of_each_series(wrong, series):
            problems[series[row]] = (
                f"{_quoted(cells[row].as_py())} in column {name!r} is not a number; "
                "correct it or leave it empty"
            )
        cells = pc.if_else(is_number, cells, None)
    try:
        return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except pa.ArrowNotImplementedError:
        raise UsageError(f"Column {name!r} must hold numbers, not {cells.type}.") from None


def _blame_timestamps(
    frame: Frame, time_col: str, undated: Ints, series: Ints, problems: Texts
) -> None:
    """Give the series of each ``undated`` row a problem that quotes the cell."""
    as_written = frames.to_arrow(frame[UNREAD_TIMES if UNREAD_TIMES in frame.columns else time_col])
    for row, cell in zip(undated, as_written.take(undated).to_pylist(), strict=True):
        problem = "a row has no valid timestamp; give it one or remove it"
        if isinstance(cell, str) and cell.strip():
            problem = f"{_quoted(cell)} is no valid timestamp; correct it or remove its row"
        problems[series[row]] = problem


def _blame_missing_ids(
    ids: Array, id_col: str, series: Ints, numbers: Floats, problems: Texts
) -> None:
    """The rows without an id form one series, which fails: they could belong to any other."""
    for place in np.flatnonzero(np.equal(ids, np.array(None))):
        rows = np.flatnonzero(series == place)
        count = "1 row has" if len(rows) == 1 else f"{len(rows):,} rows have"
        problems[place] = (
            f"{count} no id: {id_col!r} is null beside the value {numbers[rows[0], 0]:g}; "
            "fill in the id or remove the row"
        )


def _first_of_each_series(rows: Ints, series: Ints) -> Ints:
    _, firsts = np.unique(series[rows], return_index=True)
    return rows[firsts]


def _quoted(cell: str) -> str:
    return repr(cell[:_LONGEST_QUOTE])
