"""Regressors that carry dates, ids or categories of their own, and are matched by those."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from boxjax._base.columnar import Array, Bools, Ints, Ragged, Texts, objects, texts
from boxjax._base.errors import Objections, UsageError
from boxjax._data import frames, gridding, keys, labels, regressors, rolling_up, shapes
from boxjax._data.calendars import Calendar, Unit
from boxjax._data.frames import Frame
from boxjax._data.periods import Periods
from boxjax._data.regressor_names import default_names
from boxjax._data.table_options import DEFAULT_TIME, TableStyle
from boxjax._data.tables import LongTable, Rows, read_table

_ENTRY = "(series)"  # the column that says which entry of a dict or a list a row came from


@dataclass(frozen=True)
class Target:
    """The steps that regressors are wanted for."""

    ids: Array
    calendar: Calendar  # starts at the first of them
    lengths: Ints
    style: TableStyle


class RegressorTable(NamedTuple):
    frame: Frame
    id_cols: tuple[str, ...]
    time_cols: tuple[str, ...]
    entry_of_series: Ints | None = None  # if it was made of an entry for each series

    @property
    def other_cols(self) -> tuple[str, ...]:
        taken = (*self.id_cols, *self.time_cols)
        schema = self.frame.schema
        return tuple(
            x for x in self.frame.columns if x not in taken and not schema[x].is_temporal()
        )


class Matched(NamedTuple):
    rows: Ragged  # for each series; its values have the shape (step, regressor), NaN if not given
    problems: Texts
    row_counts: Ints | None  # of each series, if its rows were taken in order
    goes_on: Bools  # whether a series has regressors after the steps that were wanted


def as_table(exog: Any, target: Target, columns: tuple[str, ...] = ()) -> RegressorTable | None:
    """``exog`` as one long table; or None, if it holds bare numbers that go by position.

    ``columns`` are the regressors that it must have, if those are known.
    """
    style = target.style
    entries = None if _holds_columns(exog, target.ids) else regressors.entries_of(exog, target.ids)
    if entries is None:
        frame = _labelled_frame(exog, target, columns)
        if frame is None:
            return None
        id_cols = tuple(name for name in style.id_cols if name in frame.columns)
        table = RegressorTable(frame, id_cols, _time_cols(frame, style))
    else:
        given = [place for place, entry in enumerate(entries) if entry is not None]
        if not given or not _carries_labels(entries[given[0]], target, columns):
            return None  # without the cost of making a table of every entry
        parts = [_labelled_frame(entries[place], target, columns) for place in given]
        whole = frames.stacked_frames(parts, _ENTRY)
        if whole is None:
            return None
        entry_of_series = np.full(len(entries), keys.NOT_FOUND)
        entry_of_series[given] = np.arange(len(given))
        table = RegressorTable(whole, (_ENTRY,), _time_cols(whole, style), entry_of_series)
        own_ids = [name for name in style.id_cols if name in whole.columns]
        table = table._replace(frame=whole.drop(own_ids))

    has_ids = bool(table.id_cols) and table.entry_of_series is None
    has_categories = style.labels or labels.labels_in(table.frame, columns or table.other_cols)
    return table if table.time_cols or has_ids or has_categories else None


def _carries_labels(entry: Any, target: Target, columns: tuple[str, ...]) -> bool:
    frame = _labelled_frame(entry, target, columns)
    if frame is None:
        return False
    are_numbers = all(dtype.is_numeric() for dtype in frame.schema.values())
    return bool(target.style.labels or _time_cols(frame, target.style) or not are_numbers)


def _holds_columns(exog: Any, ids: Array) -> bool:
    """A dict by the name of the regressor, rather than by id."""
    if not isinstance(exog, Mapping) or any(each in exog for each in ids.tolist()):
        return False
    return all(regressors.is_column(name, values) for name, values in exog.items())


def _labelled_frame(entry: Any, target: Target, columns: tuple[str, ...]) -> Frame | None:
    """One table of regressors, with whatever labels its index has among its columns."""
    if isinstance(entry, Mapping) and entry:
        import pandas as pd

        try:
            entry = pd.DataFrame(entry)
        except ValueError:
            return None
    if frames.is_pandas(entry, "Series"):
        is_named = isinstance(entry.name, str) and entry.name
        entry = entry.to_frame(is_named or (columns or default_names(1))[0])
    if frames.is_pandas(entry, "DataFrame"):
        entry = _with_index_as_labels(entry, target)
    return None if isinstance(entry, np.ndarray) else frames.as_frame(entry)


def _with_index_as_labels(table: Any, target: Target) -> Any:
    style = target.style
    index = table.index
    if any(name in table.columns for name in (*style.options.time_cols, style.time_col)):
        return table
    if not style.is_timed:  # dates can be matched with nothing, so the rows go in order of time
        table = table.sort_index(kind="stable") if shapes.holds_times(index, False) else table
        if not _numbers_the_steps(index, target):
            return table.reset_index(drop=True) if index.nlevels == 1 else table
    level = shapes.time_level(index, [style.time_col])
    if level is not None and index.get_level_values(level).dtype.kind in "iu":
        level = level if style.time_type == "number" else None
    if _numbers_the_steps(index, target):
        level = 0
    if level is None:
        return table
    names = list(index.names)
    names[level] = style.time_col
    unnamed = [place for place, name in enumerate(names) if name is None]
    if len(unnamed) == len(style.id_cols):
        for place, name in zip(unnamed, style.id_cols, strict=True):
            names[place] = name
    return table.rename_axis(names).reset_index()


def _numbers_the_steps(index: Any, target: Target) -> bool:
    """Whether an index of whole numbers has all the numbered steps that are wanted."""
    calendar = target.calendar
    if index.dtype.kind not in "iu" or (calendar.unit != Unit.INDEX).any() or not index.is_unique:
        return False
    last = calendar.start + (target.lengths - 1) * calendar.step
    return bool(np.isin(np.concatenate([calendar.start, last]), index).all())


def _time_cols(frame: Frame, style: TableStyle) -> tuple[str, ...]:
    for names in style.options.time_cols, (style.time_col,), (DEFAULT_TIME,):
        if names and all(name in frame.columns for name in names):
            return names
    temporal = [name for name, dtype in frame.schema.items() if dtype.is_temporal()]
    return tuple(temporal[:1]) if style.time_type != "number" else ()


def matched(
    given: RegressorTable, target: Target, columns: tuple[str, ...], objections: Objections
) -> Matched:
    """The regressors at each of the target's steps."""
    style = target.style
    regressors.require_columns(columns, given.frame.columns)
    is_settled = style.time_type == "number"
    table = read_table(
        given.frame, given.id_cols, given.time_cols, columns, style, objections, is_settled
    )
    rows = table.rows
    if given.time_cols and len(rows):
        table.style.require_timestamps_like(style)
        frequency = style.options.frequency
        if style.rhythm is not None and frequency is not None:
            rows = rolling_up.averaged(rows, Periods(frequency, style.rhythm.origin))

    source = _source_of_each_series(given, table, target)
    is_matched = source != keys.NOT_FOUND
    problems = texts(len(source))
    problems[is_matched] = table.problems[source[is_matched]]

    # Each series gets a copy of the rows of its source, which several may share.
    rows = gridding.in_order(rows)
    counts = np.bincount(rows.series, minlength=len(table.ids))
    by_source = Ragged.of(np.arange(len(rows)), counts).take(source[is_matched])
    series = np.flatnonzero(is_matched).repeat(by_source.lengths)
    rows = replace(rows.take(by_source.values), series=series)
    row_counts = None if given.time_cols else np.bincount(series, minlength=len(source))
    times, is_on_grid = gridding.locate(rows, target.calendar)
    is_later = times >= target.lengths[rows.series]
    is_whole = ~np.isnan(rows.numbers).any(axis=1)
    goes_on = np.bincount(rows.series[is_later & is_whole], minlength=len(source)) > 0
    wanted = np.flatnonzero(is_on_grid & (times >= 0) & ~is_later)
    return Matched(
        _on_steps(rows.take(wanted), times[wanted], target), problems, row_counts, goes_on
    )


def _source_of_each_series(given: RegressorTable, table: LongTable, target: Target) -> Ints:
    """Its place among the ids of the regressors' table."""
    if given.entry_of_series is not None:
        return keys.positions(given.entry_of_series, table.ids)
    if not given.id_cols:  # every series has the same regressors
        return np.zeros(len(target.ids), np.int64)
    id_cols = target.style.id_cols
    if given.id_cols == id_cols:
        return keys.positions(target.ids, table.ids)

    # Some of the key columns: a price for each item, say, whichever the store.
    places = [id_cols.index(name) for name in given.id_cols]
    shortened = [tuple(parts[place] for place in places) for parts in target.ids.tolist()]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(shortened))}
    distinct = objects([key if len(key) > 1 else key[0] for key in numbers])
    return keys.positions(distinct, table.ids)[[numbers[key] for key in shortened]]


def _on_steps(rows: Rows, times: Ints, target: Target) -> Ragged:
    numbers = rows.numbers
    laid = Ragged.of(np.full((target.lengths.sum(), numbers.shape[1]), np.nan), target.lengths)
    places = laid.starts[rows.series] + times
    laid.values[places] = numbers
    # Where two rows for one timestamp disagree, neither is believed.
    overwritten, column = np.nonzero(laid.values[places] != numbers)
    laid.values[places[overwritten], column] = np.nan
    return laid


def of_the_past(
    given: RegressorTable, target: Target, columns: tuple[str, ...], objections: Objections
) -> Matched:
    """`matched`, where a series for which nothing fits has a problem."""
    result = matched(given, target, columns, objections)
    problems = result.problems
    has_steps = target.lengths > 0
    if result.row_counts is not None:
        for series in np.flatnonzero(has_steps & (result.row_counts != target.lengths)):
            rows = result.row_counts[series]
            steps = target.lengths[series]
            problems[series] = f"exog has {rows} rows for {steps} observations"
    is_given = np.asarray(~np.isnan(result.rows.values).all(axis=1))
    has_any = result.rows.like(is_given).reduce(np.logical_or, False)
    problems[has_steps & ~has_any & (problems == "")] = "exog has no row for its id and its dates"
    if has_steps.any() and (problems[has_steps] != "").all():
        raise UsageError(f"The regressors fit no series: {problems[has_steps][0]}.")
    return result
