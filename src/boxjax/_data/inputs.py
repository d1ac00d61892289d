"""Every kind of ``data`` that the library takes, as a `Panel`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from boxjax._base import limits
from boxjax._base.checks import is_number, listed
from boxjax._base.columnar import Floats, Ragged, texts
from boxjax._base.errors import Objections, UsageError
from boxjax._data import (
    frames,
    gridding,
    keys,
    labels,
    laying,
    regressor_tables,
    regressors,
    shapes,
    zeros,
)
from boxjax._data.extent import Extent
from boxjax._data.frames import Frame
from boxjax._data.panel import UNREAD_TIMES, Panel
from boxjax._data.regressor_names import Names, default_names
from boxjax._data.regressor_tables import Target
from boxjax._data.shapes import Reshaped
from boxjax._data.table_options import DEFAULT_ID, DEFAULT_TIME, TableOptions, TableStyle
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
    objections = objections or Objections()
    if isinstance(exog, list | tuple) and not exog:
        exog = None
    data, exog = joined_by_index(data, exog)
    exog_cols = regressors.column_names(exog)

    reshaped = shapes.as_long(data, exog_cols, options, is_lenient=True)
    if reshaped is not None:
        style = TableStyle(labels=tuple(labels.labels_in(reshaped.frame, exog_cols).items()))
        table = long_table(reshaped, exog_cols, style, objections)
        panel = _with_advice_on_keys(from_long_table(table, exog_cols), reshaped.frame, exog_cols)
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
    panel = with_regressors(panel, exog, reshaped is not None, objections)
    return zeros.with_regressors_at_zeros(panel)


def from_long_table(
    table: LongTable, exog_cols: Sequence[str], whole: Extent | None = None
) -> Panel:
    """``whole`` is the extent of the input, if the table is only a part of it."""
    names = labels.regressor_names(exog_cols, dict(table.style.labels))
    return zeros.with_regressors_at_zeros(laying.to_panel(table, names, whole=whole))


def joined_by_index(data: Any, exog: Any) -> tuple[Any, Any]:
    """A pandas ``exog`` that has the row labels of ``data`` goes with them, in whatever order."""
    if not all(
        frames.is_pandas(x, "Series") or frames.is_pandas(x, "DataFrame") for x in (data, exog)
    ):
        return data, exog
    index = exog.index
    is_plain = index.nlevels == data.index.nlevels == 1 and not shapes.holds_times(index)
    if not (is_plain and index.is_unique and data.index.isin(index).all()):
        return data, exog
    if frames.is_pandas(data, "Series"):
        return data, exog.loc[data.index].reset_index(drop=True)

    if frames.is_pandas(exog, "Series"):
        exog = exog.to_frame(exog.name if isinstance(exog.name, str) else default_names(1)[0])
    has_own_keys = {DEFAULT_ID, DEFAULT_TIME} & set(exog.columns)
    if has_own_keys or any(shapes.holds_times(cells, False) for _, cells in exog.items()):
        return data, exog
    columns = {str(name): cells.loc[data.index].array for name, cells in exog.items()}
    return data.assign(**columns), list(columns)


def with_regressors(
    panel: Panel, exog: Any, is_from_table: bool, objections: Objections, names: Names | None = None
) -> Panel:
    """Add regressors that came beside the data. ``names`` are those that an update must bring."""
    style = panel.style
    columns = () if names is None else labels.regressor_columns(names, dict(style.labels))
    target = Target(panel.ids, panel.calendar, panel.lengths, style)
    given = regressor_tables.as_table(exog, target, columns)
    if given is None:
        return regressors.attached(panel, exog, is_from_table, names)
    if not style.is_timed and style.time_col not in given.time_cols:
        given = given._replace(time_cols=())

    if names is None:
        # The whole table may be passed, with the series' own values beside the regressors.
        value_col = style.options.value_col
        columns = tuple(x for x in given.other_cols if x != value_col) or given.other_cols
        style = replace(style, labels=tuple(labels.labels_in(given.frame, columns).items()))
        names = labels.regressor_names(columns, dict(style.labels))
    if not columns:
        raise UsageError(f"exog has no regressor beside its keys, {listed(given.frame.columns)}.")
    past = regressor_tables.of_the_past(given, replace(target, style=style), columns, objections)
    problems = np.where(panel.problems == "", past.problems, panel.problems)
    panel = replace(
        panel, regressors=past.rows, problems=problems, regressor_names=names, style=style
    )
    return panel.heads(np.where(problems == "", panel.lengths, 0))


def long_table(
    reshaped: Reshaped, exog_cols: Sequence[str], style: TableStyle, objections: Objections
) -> LongTable:
    """Read a table's columns. Of the ``style``, its labels and its file's columns are kept."""
    frame = reshaped.frame
    options = reshaped.options
    if options.value_col not in frame.columns:
        raise UsageError(
            f"The table has no column {options.value_col!r}. Name the column of values with "
            f"value_col; the table has {listed(frame.columns)}."
        )
    if options.value_col in exog_cols:
        raise UsageError(f"{options.value_col!r} is the series itself; leave it out of exog.")
    possible_keys = _possible_keys(frame, options, exog_cols)

    def key_columns(argument: str, names: tuple[str, ...], default: str) -> tuple[str, ...]:
        """The default id or time column may be absent, unless another column could be meant."""
        if names != (default,) or default in frame.columns:
            return names
        if possible_keys:
            raise UsageError(
                f"The table has no column {default!r}, but it has {listed(possible_keys)}. Name "
                f"the right one or several with {argument}, or pass {argument}=None if there is "
                "none."
            )
        return ()

    id_cols = key_columns("id_col", options.id_cols, DEFAULT_ID)
    time_cols = key_columns("time_col", options.time_cols, DEFAULT_TIME)
    number_cols = [options.value_col, *exog_cols]
    style = replace(style, options=options)
    table = read_table(
        frame, id_cols, time_cols, number_cols, style, objections, reshaped.is_settled
    )
    ids = table.ids if reshaped.ids is None else reshaped.ids[table.ids]
    return replace(table, ids=ids, has_ids=table.has_ids and reshaped.has_ids)


def _possible_keys(frame: Frame, options: TableOptions, exog_cols: Sequence[str]) -> list[str]:
    """The columns without a role that could be an id or a time."""
    named = {*options.id_cols, *options.time_cols, options.value_col, *exog_cols, UNREAD_TIMES}
    is_from_index = DEFAULT_TIME in frame.columns  # a named index of dates stands there twice
    return [
        name
        for name, dtype in frame.schema.items()
        if name not in named
        and not dtype.is_float()
        and not (is_from_index and dtype.is_temporal())
    ]


def _with_advice_on_keys(panel: Panel, frame: Frame, exog_cols: Sequence[str]) -> Panel:
    """Where timestamps repeat because one more column tells series apart, say so."""
    options = panel.style.options
    failed = np.flatnonzero(panel.problems != "")
    repeating = [row for row in failed if panel.problems[row].startswith("more than one row")]
    if not repeating:
        return panel
    id_cols = [name for name in options.id_cols if name in frame.columns]
    for name in _possible_keys(frame, options, exog_cols):
        # A column that differs in every row, such as a receipt's number, is no key.
        is_a_label = 2 * frame[name].n_unique() <= len(frame)
        keys_and_time = frame.select([*id_cols, name, *options.time_cols])
        if is_a_label and not keys_and_time.is_duplicated().any():
            problems = panel.problems.copy()
            advice = f"; or, since {name!r} tells them apart, pass id_col={[*id_cols, name]}"
            problems[repeating] += advice
            return replace(panel, problems=problems)
    return panel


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
