"""Columns out of pandas, Polars and Arrow tables, and results back into them."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.checks import choice, listed
from boxjax._base.columnar import Array, Table, texts
from boxjax._base.errors import UsageError
from boxjax._data.calendars import DAY, Calendar, Unit
from boxjax._data.panel import Style

_LIBRARIES = ("pandas", "polars", "pyarrow")


@dataclass(frozen=True)
class Rows(Table):
    """The rows of a long table. Without timestamps, ``wall`` and ``absolute`` are None."""

    series: Array
    numbers: Array  # (rows, columns)
    wall: Array | None
    absolute: Array | None


@dataclass(frozen=True)
class LongTable:
    """A long table read into arrays, with what was wrong with each series."""

    ids: Array
    problems: Array
    rows: Rows
    style: Style
    has_ids: bool


def as_frame(data: Any) -> "nw.DataFrame[Any] | None":
    """``data`` as an eager table, if it is a table at all."""
    if isinstance(data, pa.RecordBatch):
        data = pa.Table.from_batches([data])
    if is_pandas(data, "DataFrame"):
        data = data.rename(columns=str)
        if any(data.index.names) or is_time_index(data.index):
            data = _index_as_columns(data)
        periods = [name for name, kind in data.dtypes.items() if str(kind).startswith("period")]
        data = data.assign(**{name: data[name].dt.to_timestamp() for name in periods})
    try:
        frame = nw.from_native(data, pass_through=True)
    except nw.exceptions.DuplicateError:
        raise UsageError("Two columns of the table have the same name. Rename one.") from None
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    return frame if isinstance(frame, nw.DataFrame) else None


def is_pandas(data: Any, kind: str) -> bool:
    return "pandas" in sys.modules and isinstance(data, getattr(sys.modules["pandas"], kind))


def is_time_index(index: Any) -> bool:
    return is_pandas(index, "DatetimeIndex") or is_pandas(index, "PeriodIndex")


def _index_as_columns(data: Any) -> Any:
    if is_time_index(data.index) and "ds" not in data.columns:
        data = data.assign(ds=data.index)
    names = [name for name in data.index.names if name and name not in data.columns]
    return data.assign(**{name: data.index.get_level_values(name) for name in names})


def read_table(
    frame: "nw.DataFrame[Any]", id_col: str | None, time_col: str | None, numbers: Sequence[str]
) -> LongTable:
    """Read the named columns. No ``id_col`` means one series; no ``time_col``, rows in order."""
    absent = [name for name in (id_col, time_col, *numbers) if name and name not in frame.columns]
    if absent:
        raise UsageError(
            f"The table has no column {listed(absent)}. Its columns are {listed(frame.columns)}."
        )
    ids, series = _factorise(frame[id_col]) if id_col else (np.arange(1), np.zeros(len(frame), int))
    problems = texts(len(ids))
    values = np.empty((len(frame), len(numbers)))
    for i, name in enumerate(numbers):
        values[:, i] = _numbers(frame[name], series, problems)
    library = str(frame.implementation)
    style = Style(
        library if library in _LIBRARIES else "pandas", id_col or "unique_id", time_col or "ds"
    )
    if not time_col:
        return LongTable(ids, problems, Rows(series, values, None, None), style, bool(id_col))
    wall, absolute, dated, style = _timestamps(_arrow(frame[time_col]), style)
    rows = Rows(series, values, wall, absolute)
    if not dated.all():
        problems[series[~dated & ~np.isnan(values).all(axis=1)]] = (
            "a row has no valid timestamp; give it one or remove it"
        )
        rows = rows.take(np.flatnonzero(dated))
    return LongTable(ids, problems, rows, style, bool(id_col))


def _arrow(column: "nw.Series[Any]") -> pa.Array:
    try:
        array = column.to_arrow()
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        array = pa.array([None if x is None or x != x else str(x) for x in column.to_list()])
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    if pa.types.is_dictionary(array.type):
        kind = array.type.value_type
        array = array.dictionary.cast(pa.large_string() if _is_text(kind) else kind).take(
            array.indices
        )
    return array.cast(pa.large_string()) if _is_text(array.type) else array


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _factorise(column: "nw.Series[Any]") -> tuple[Array, Array]:
    array = _arrow(column)
    if array.null_count:
        row = pc.index(array.is_null(), True).as_py()
        raise UsageError(f"Row {row + 1} has no {column.name!r}. Give it an id or remove it.")
    encoded = array.dictionary_encode()
    ids = encoded.dictionary.to_numpy(zero_copy_only=False)
    if ids.dtype.kind not in "iuO":
        ids = np.fromiter(encoded.dictionary.to_pylist(), object)
    return ids, encoded.indices.to_numpy().astype(np.int64)


def _numbers(column: "nw.Series[Any]", series: Array, problems: Array) -> Array:
    array = _arrow(column)
    if _is_text(array.type):
        array = pc.utf8_trim_whitespace(array)
        pattern = r"^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)$"
        valid = pc.match_substring_regex(array, pattern, ignore_case=True)
        wrong = np.flatnonzero(pc.and_not(pc.not_equal(array, ""), valid).fill_null(False))
        if len(wrong) and not pc.any(valid).as_py():
            raise UsageError(
                f"Column {column.name!r} holds text, such as {array[wrong[0]].as_py()[:40]!r}. "
                "It must hold numbers."
            )
        for row in wrong[np.unique(series[wrong], return_index=True)[1]]:
            problems[series[row]] = (
                f"{array[row].as_py()[:40]!r} in column {column.name!r} is not a number; "
                "correct it or leave it empty"
            )
        array = pc.if_else(valid, array, None)
    try:
        return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except pa.ArrowNotImplementedError:
        raise UsageError(f"Column {column.name!r} must hold numbers, not {array.type}.") from None


def _timestamps(array: pa.Array, style: Style) -> tuple[Array, Array, Array, Style]:
    if _is_text(array.type):
        array = _parsed(array, style.time_col)
    kind = array.type
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        zone = getattr(kind, "tz", None)
        array = array.cast(pa.timestamp("us", zone), safe=False)
        wall, absolute = (
            x.cast(pa.int64()).fill_null(0).to_numpy()
            for x in (pc.local_timestamp(array) if zone else array, array)
        )
        style = replace(style, time_type=getattr(kind, "unit", "date"), zone=zone or "")
        return wall, absolute, np.asarray(array.is_valid()), style
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind)):
        raise UsageError(f"Column {style.time_col!r} must hold dates or numbers, not {kind}.")
    times = array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    dated = np.isfinite(times)
    times = np.where(dated, times, 0)
    if pa.types.is_integer(kind):
        times = array.fill_null(0).to_numpy().astype(np.int64)
    elif (times == np.rint(times)).all():
        times = times.astype(np.int64)
    return times, times, dated, style


def _parsed(array: pa.Array, name: str) -> pa.Array:
    array = pc.utf8_trim_whitespace(array)
    array = pc.if_else(pc.equal(array, ""), None, array)
    array = pc.replace_substring_regex(array, r"^(\d{4}-\d\d)$", r"\1-01")
    for kind in (
        pa.int64(),
        pa.float64(),
        pa.date32(),
        pa.timestamp("us"),
        pa.timestamp("us", "UTC"),
    ):
        try:
            return array.cast(kind)
        except pa.ArrowInvalid:
            continue
    odd = array.filter(pc.invert(pc.match_substring_regex(array, r"^\d{4}-\d\d-\d\d([T ]|$)")))
    example = f", but it has {odd[0].as_py()[:40]!r}" if len(odd) else ", all in the same form"
    raise UsageError(
        f"Column {name!r} must hold numbers or valid dates such as 2024-01-31{example}. "
        "Convert it to dates first."
    )


def time_column(calendar: Calendar, series: Array, times: Array, style: Style) -> pa.Array:
    """Observation ``times[i]`` of ``series[i]`` in the type that the user's timestamps had."""
    stamps = calendar.timestamps(series, times)
    if style.time_type == "number":
        return pa.array(stamps)
    if style.time_type == "date" and not (stamps % DAY).any():
        return pa.array((stamps // DAY).astype(np.int32), pa.date32())
    column = pa.array(stamps, pa.timestamp("us"))
    if style.zone:
        local = pc.assume_timezone(column, style.zone, ambiguous="earliest", nonexistent="latest")
        column = pc.if_else(calendar.unit[series] == Unit.INSTANT, column.cast(local.type), local)
    # Nanoseconds end in 2262.
    exact = style.time_type != "date" and np.abs(stamps).max(initial=0) < 2**63 // 1000
    return column.cast(pa.timestamp(style.time_type, style.zone or None)) if exact else column


def id_column(ids: Array, rows: Array) -> pa.Array:
    """``ids[rows]``; ids of mixed types become text."""
    try:
        column = pa.array(ids)
    except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
        column = None
    if column is None or pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        column = pa.array([str(name) for name in ids], pa.string())
    return column.take(rows)


def text_column(values: Array, rows: Array | None = None) -> pa.Array:
    column = pa.array(values, pa.string())
    return column if rows is None else column.take(rows)


def make_table(columns: Mapping[str, Any], style: Style, library: str | None = None) -> Any:
    """The columns as a table of the given library, or of the one that the input came in."""
    library = choice("library", library or style.library, _LIBRARIES)
    table = pa.table(dict(columns))
    if library == "pyarrow":
        return table
    return (
        table.to_pandas()
        if library == "pandas"
        else nw.from_arrow(table, backend="polars").to_native()
    )


def keyed(keys: Mapping[str, Any], columns: Mapping[str, Any]) -> dict[str, Any]:
    """The user's key columns before ours; one that has the name of ours gains an underscore."""
    return {name + "_" * (name in columns): x for name, x in keys.items()} | dict(columns)
