"""Results as tables, in the library and with the key columns that the input had."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.checks import choice
from boxjax._base.columnar import Array, Bools, Ints, Texts, objects
from boxjax._data.calendars import DAY, Calendar, Unit
from boxjax._data.frames import LIBRARIES
from boxjax._data.table_options import TableStyle

_LAST_NANOSECOND_STAMP = 2**63 // 1000  # in microseconds: nanoseconds end in the year 2262


def result_table(
    style: TableStyle,
    ids: Array,
    series: Ints | None,
    columns: Mapping[str, Any],
    *,
    times: pa.Array | None = None,
    library: str | None = None,
) -> Any:
    """A table of the user's key columns, followed by ``columns``.

    Args:
        style: That of the input.
        ids, series: Row i is about ``ids[series[i]]``. None gives a table without ids.
        columns: NumPy or Arrow arrays by name.
        times: The timestamp of each row, from `time_column`.
        library: In place of the one that the input came in.
    """
    library = choice("library", library or style.library, LIBRARIES)
    keys: dict[str, pa.Array] = {}
    if series is not None:
        keys = id_columns(style, ids, series)
    if times is not None:
        keys[style.time_col] = times
    # A key column that has the name of one of ours gains an underscore.
    keys = {name + "_" if name in columns else name: column for name, column in keys.items()}

    table = pa.table(keys | dict(columns))
    if library == "pandas":
        return _to_pandas(table)
    if library == "polars":
        return nw.from_arrow(table, backend="polars").to_native()
    return table


def _to_pandas(table: pa.Table) -> Any:
    """One null would turn a column of whole numbers into floats, and round the large ones."""
    import pandas as pd

    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) and column.null_count:
            frame[name] = pd.array(column.to_pylist())
    return frame


def timestamp_text(wall: int | float, style: TableStyle) -> str:
    """A time on the wall clock, for a message."""
    if style.time_type == "number":
        return f"{wall:.10g}"
    moment = np.datetime64(int(wall), "us")
    is_whole_day = wall % DAY in (0, DAY - 1)
    return str(moment.astype("M8[D]" if is_whole_day else "M8[s]")).replace("T", " ")


def where_known(times: pa.Array, is_known: Bools) -> pa.Array:
    """With null for a series that could not be read, whose calendar would be made up."""
    return times if is_known.all() else pc.if_else(is_known, times, None)


def time_column(calendar: Calendar, series: Ints, times: Ints, style: TableStyle) -> pa.Array:
    """Observation ``times[i]`` of ``series[i]`` in the type that the user's timestamps had."""
    stamps = calendar.timestamps(series, times)
    if style.time_type == "number":
        return pa.array(stamps)
    if style.time_type == "date" and not (stamps % DAY).any():
        return pa.array((stamps // DAY).astype(np.int32), pa.date32())

    column = pa.array(stamps, pa.timestamp("us"))
    if style.zone:
        on_wall_clock = in_zone(column, style.zone)
        is_absolute = calendar.unit[series] == Unit.INSTANT
        column = pc.if_else(is_absolute, column.cast(on_wall_clock.type), on_wall_clock)
    if style.time_type == "date" or np.abs(stamps).max(initial=0) >= _LAST_NANOSECOND_STAMP:
        return column
    return column.cast(pa.timestamp(style.time_type, style.zone or None))


def in_zone(wall_clock: pa.Array, zone: str) -> pa.Array:
    """Times on the wall clock as instants, also in the hours when the clocks change."""
    return pc.assume_timezone(wall_clock, zone, ambiguous="earliest", nonexistent="latest")


def id_columns(style: TableStyle, ids: Array, rows: Ints) -> dict[str, pa.Array]:
    """``ids[rows]`` under the names that they had: a column for each part of a composite id."""
    names = style.id_cols
    if len(names) == 1:
        return {names[0]: id_column(ids, rows)}
    # An update may have added an unknown id of any other form.
    padding = (None,) * (len(names) - 1)
    whole = [x if isinstance(x, tuple) and len(x) == len(names) else (x, *padding) for x in ids]
    parts = zip(*whole, strict=True)
    return {name: id_column(objects(x), rows) for name, x in zip(names, parts, strict=True)}


def id_column(ids: Array, rows: Ints) -> pa.Array:
    """``ids[rows]``. Ids that no plain column can hold, such as those of mixed types, are text."""
    try:
        column = pa.array(ids)
    except (pa.ArrowException, OverflowError):
        column = None
    if column is None or not _is_plain(column.type):
        column = pa.array([None if each is None else str(each) for each in ids], pa.string())
    return column.take(rows)


def _is_plain(arrow_type: pa.DataType) -> bool:
    """Whether every table library, and a CSV file, can hold such a column."""
    is_extension = isinstance(arrow_type, pa.BaseExtensionType)
    return not (is_extension or pa.types.is_nested(arrow_type) or pa.types.is_null(arrow_type))


def text_column(values: Texts, rows: Ints | None = None) -> pa.Array:
    """``values``, or ``values[rows]``."""
    column = pa.array(values, pa.string())
    return column if rows is None else column.take(rows)
