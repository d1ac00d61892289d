"""The columns of a long table as arrays. A bad cell is a problem of its own series alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from boxjax._base.checks import listed
from boxjax._base.columnar import Array, Columnar, Floats, Ints, Texts, texts
from boxjax._base.errors import Objections, UsageError
from boxjax._data import frames, id_cells, labels, time_parts
from boxjax._data.frames import Frame
from boxjax._data.number_cells import first_of_each_series, quoted, read_numbers
from boxjax._data.panel import UNREAD_TIMES
from boxjax._data.table_options import TableStyle
from boxjax._data.timestamps import read_timestamps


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
    notes: Texts  # as in `Panel`
    rows: Rows
    style: TableStyle
    has_ids: bool


def with_note(notes: Texts, series: Ints, text: str) -> Texts:
    """A copy of the notes, in which those of the given series end with one more."""
    notes = notes.copy()
    notes[series] = np.where(notes[series] == "", text, notes[series] + f"; {text}")
    return notes


def read_table(
    frame: Frame,
    id_cols: Sequence[str],
    time_cols: Sequence[str],
    number_cols: Sequence[str],
    style: TableStyle,
    objections: Objections,
    is_settled: bool,
) -> LongTable:
    """Read the named columns. No ``id_cols`` means one series; no ``time_cols``, rows in order.

    A column that has labels in the ``style`` gives its dummies. The style's zone is that of earlier
    timestamps, and ``is_settled`` is as in `read_timestamps`. The result has the same style, but
    for what this table shows of its library and its timestamps.
    """
    absent = [name for name in (*id_cols, *time_cols, *number_cols) if name not in frame.columns]
    if absent:
        raise UsageError(
            f"The table has no column {listed(absent)}. Its columns are {listed(frame.columns)}."
        )

    ids = np.arange(1)
    series = np.zeros(len(frame), np.int64)
    if id_cols:
        ids, series = id_cells.factorised([frame[name] for name in id_cols])
    problems = texts(len(ids))
    notes = texts(len(ids))

    labels_by_column = dict(style.labels)
    columns = [
        labels.read_dummies(frame[name], labels_by_column[name], series, problems)
        if name in labels_by_column
        else read_numbers(frame[name], series, problems, notes, objections)
        for name in number_cols
    ]
    style = replace(style, library=frames.library_of(frame))
    rows = Rows(series, np.column_stack(columns))
    table = LongTable(ids, problems, notes, rows, style, has_ids=bool(id_cols))
    if time_cols:
        table = _with_timestamps(table, frame, time_cols, is_settled)
    else:
        table = replace(table, style=replace(style, has_times=False, time_type="number", zone=""))
    if id_cols:
        _blame_missing_ids(ids, id_cols, rows, problems)
    return table


def _with_timestamps(
    table: LongTable, frame: Frame, time_cols: Sequence[str], is_settled: bool
) -> LongTable:
    parts = {name: frames.to_arrow(frame[name]) for name in time_cols}
    cells = parts[time_cols[0]] if len(parts) == 1 else time_parts.joined(parts)
    earlier_zone = None if table.style.time_type == "number" else table.style.zone
    stamps = read_timestamps(cells, ", ".join(time_cols), is_settled, earlier_zone)
    style = replace(table.style, has_times=True, time_type=stamps.time_type, zone=stamps.zone)
    rows = replace(table.rows, wall=stamps.wall, absolute=stamps.absolute)

    if not stamps.is_valid.all():
        # A row that holds nothing else either is merely blank.
        undated = np.flatnonzero(~stamps.is_valid & ~np.isnan(rows.numbers).all(axis=1))
        as_written = (
            frames.to_arrow(frame[UNREAD_TIMES]) if UNREAD_TIMES in frame.columns else cells
        )
        _blame_timestamps(as_written, first_of_each_series(undated, rows.series), table)
        rows = rows.take(np.flatnonzero(stamps.is_valid))
    notes = table.notes
    if stamps.note:
        notes = with_note(notes, np.arange(len(notes)), stamps.note.rstrip("."))
    return replace(table, rows=rows, style=style, notes=notes)


def _blame_timestamps(as_written: pa.Array, undated: Ints, table: LongTable) -> None:
    """Give the series of each ``undated`` row a problem that quotes the cell."""
    for row, cell in zip(undated, as_written.take(undated).to_pylist(), strict=True):
        problem = "a row has no valid timestamp; give it one or remove it"
        if cell is not None and str(cell).strip() and not frames.is_missing(cell):
            problem = f"{quoted(str(cell))} is no valid timestamp; correct it or remove its row"
        table.problems[table.rows.series[row]] = problem


def _blame_missing_ids(ids: Array, id_cols: Sequence[str], rows: Rows, problems: Texts) -> None:
    """Rows without an id form a series that fails: they could belong to any other."""
    is_composite = len(id_cols) > 1
    is_incomplete = id_cells.is_incomplete(ids, is_composite)
    if not is_incomplete.any():
        return
    counts = np.bincount(rows.series)
    for row in first_of_each_series(np.flatnonzero(is_incomplete[rows.series]), rows.series):
        series = rows.series[row]
        column = id_cols[ids[series].index(None) if is_composite else 0]
        count = "1 row has" if counts[series] == 1 else f"{counts[series]:,} rows have"
        problems[series] = (
            f"{count} no id: {column!r} is null beside the value {rows.numbers[row, 0]:g}; "
            "fill in the id or remove the row"
        )
