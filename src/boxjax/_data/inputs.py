"""Every kind of ``data`` that the library takes, as a `Panel`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from boxjax._base import limits
from boxjax._base.checks import is_number, listed
from boxjax._base.columnar import Floats, Ragged, texts
from boxjax._base.errors import Objections, UsageError
from boxjax._data import frames, gridding, keys, regressors
from boxjax._data.frames import Frame
from boxjax._data.panel import Panel
from boxjax._data.table_options import DEFAULT_ID, DEFAULT_TIME, DEFAULT_VALUE, TableOptions
from boxjax._data.tables import LongTable, read_table

_KINDS_OF_DATA = (
    "a long table, a dict of id to values, a list of arrays, a 2-D array (series, time), "
    "a 1-D array or a pandas Series"
)


def to_panel(
    data: Any,
    exog: Any = None,
    options: TableOptions = TableOptions(),
    objections: Objections | None = None,
) -> Panel:
    """Read ``data`` and its regressors."""
    if isinstance(data, Panel):
        return data
    if isinstance(exog, list | tuple) and not exog:
        exog = None
    exog_cols = regressors.column_names(exog)

    table = long_table(data, exog_cols, options, objections or Objections())
    if table is not None:
        panel = gridding.to_panel(table, exog_cols)
    elif exog_cols:
        raise UsageError(
            "exog can name columns only if data is a table. For other data, pass a dict of id to "
            "an array (time, regressor)."
        )
    else:
        panel = from_arrays(data)
    if not len(panel):
        raise UsageError("The data holds no series.")

    if exog is None or exog_cols:
        return panel
    return regressors.attached(panel, exog, is_from_table=table is not None)


def long_table(
    data: Any, exog_cols: Sequence[str], options: TableOptions, objections: Objections
) -> LongTable | None:
    """``data`` as a long table, if it is one or has timestamps."""
    if _is_dated_series(data):
        table = _from_dated_series({0: data}, exog_cols, options, objections)
        return replace(table, has_ids=False)
    if isinstance(data, Mapping) and data and all(map(_is_dated_series, data.values())):
        return _from_dated_series(data, exog_cols, options, objections)
    frame = frames.as_frame(data)
    return None if frame is None else _from_frame(frame, exog_cols, options, objections)


def _is_dated_series(data: Any) -> bool:
    return frames.is_pandas(data, "Series") and frames.is_time_index(data.index)


def _from_dated_series(
    by_id: Mapping[Any, Any],
    exog_cols: Sequence[str],
    options: TableOptions,
    objections: Objections,
) -> LongTable:
    import pandas as pd

    names = [DEFAULT_ID, DEFAULT_TIME]
    stacked = pd.concat(list(by_id.values()), keys=range(len(by_id)), names=names)
    frame = frames.as_frame(stacked.rename(DEFAULT_VALUE).reset_index())
    assert frame is not None
    table = _from_frame(frame, exog_cols, options.with_default_columns(), objections)
    return replace(table, ids=keys.as_ids(by_id)[table.ids])


def _from_frame(
    frame: Frame, exog_cols: Sequence[str], options: TableOptions, objections: Objections
) -> LongTable:
    if options.value_col not in frame.columns:
        raise UsageError(
            f"The table has no column {options.value_col!r}. Name the column of values with "
            f"value_col; the table has {listed(frame.columns)}."
        )
    if options.value_col in exog_cols:
        raise UsageError(f"{options.value_col!r} is the series itself; leave it out of exog.")

    number_cols = [options.value_col, *exog_cols]
    named = (options.id_col, options.time_col, *number_cols)
    possible_keys = [
        name for name, dtype in frame.schema.items() if name not in named and not dtype.is_float()
    ]

    def key_column(argument: str, name: str | None, default: str) -> str | None:
        """The default id or time column may be absent, unless another column could be meant."""
        if name != default or name in frame.columns:
            return name
        if possible_keys:
            raise UsageError(
                f"The table has no column {default!r}, but it has {listed(possible_keys)}. Name "
                f"the right one with {argument}, or pass {argument}=None if there is none."
            )
        return None

    id_col = key_column("id_col", options.id_col, DEFAULT_ID)
    time_col = key_column("time_col", options.time_col, DEFAULT_TIME)
    return read_table(frame, id_col, time_col, number_cols, options, objections)


def from_arrays(data: Any) -> Panel:
    """Series without timestamps."""
    if isinstance(data, np.ma.MaskedArray):
        data = regressors.as_numbers(data)
    if hasattr(data, "__array__"):
        data = np.asarray(data)
        if data.ndim not in (1, 2):
            raise UsageError(f"An array must be 1-D, or 2-D (series, time), not {data.ndim}-D.")
        if data.dtype.kind in "biuf" and data.shape[-1] <= limits.LENGTH:
            matrix = np.atleast_2d(data).astype(np.float64)
            return Panel.undated(np.arange(len(matrix)), Ragged.from_rows(matrix))

    if isinstance(data, Mapping):
        series = list(data.values())
        ids = keys.as_ids(data)
    elif isinstance(data, Iterable) and not isinstance(data, str | bytes):
        series = list(data)
        if _is_one_series(series):
            series = [series]
        ids = np.arange(len(series))
    else:
        raise UsageError(f"data must be {_KINDS_OF_DATA}, not {type(data).__name__}.")

    problems = texts(len(ids))
    for row, item in enumerate(series):
        is_ready = type(item) is np.ndarray and item.ndim == 1 and item.dtype.kind == "f"
        if not is_ready or len(item) > limits.LENGTH:
            series[row], problems[row] = _values_and_problem(item)
    lengths = np.fromiter(map(len, series), np.int64, len(series))
    values = Ragged.of(np.concatenate([np.zeros(0), *series]), lengths)
    return replace(Panel.undated(ids, values), problems=problems)


def _is_one_series(items: list[Any]) -> bool:
    """Whether a list holds the values of one series, rather than several series."""
    one_of_each_type = {type(item): item for item in items}.values()
    return any(map(is_number, one_of_each_type)) and not any(map(np.ndim, items))


def _values_and_problem(item: Any) -> tuple[Floats, str]:
    nothing = np.zeros(0)
    try:
        values = regressors.as_numbers(item)
    except (TypeError, ValueError, OverflowError):
        return nothing, "holds values that are not numbers; use NaN for a missing one"
    if values.ndim > 1:
        return nothing, f"has the shape {values.shape}; a series must be one-dimensional"
    if values.size > limits.LENGTH:
        return nothing, gridding.TOO_LONG
    return np.atleast_1d(values), ""
