"""Several rows into one: those of one timestamp, or those of one period."""

from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Bools, Floats, Ints, Ragged, Texts
from boxjax._data.extent import dense_numbers, extremes, times_for
from boxjax._data.periods import Periods
from boxjax._data.result_tables import timestamp_text
from boxjax._data.tables import LongTable, Rows, with_note

_FEWEST_INNER_PERIODS = 3  # of a series, that show when its rows usually begin and end


def without_duplicates(table: LongTable) -> LongTable:
    """One row for each timestamp of each series."""
    rows = table.rows
    if rows.wall is None or rows.absolute is None or not len(rows):
        return table
    _, time_numbers = np.unique(rows.absolute, return_inverse=True)
    groups, _ = dense_numbers(rows.series * (time_numbers.max() + 1) + time_numbers)
    numbers = _combined(rows, groups, table.style.options.duplicates)
    return replace(table, rows=replace(rows.take(_one_row_of_each(groups)), numbers=numbers))


def rolled_up(table: LongTable, periods: Periods, first: int, last: int) -> LongTable:
    """One row for each period of each series. Only periods ``first`` to ``last`` keep a value."""
    rows = table.rows
    if not len(rows):
        return table
    options = table.style.options
    times = times_for(periods.frequency, rows)
    groups, series, numbers = _grouped(rows.series, periods.number_of(times))
    combined = _combined(rows, groups, options.duplicates)

    has_value = ~np.isnan(combined[:, 0])
    is_partial = has_value & ((numbers < first) | (numbers > last))
    notes = table.notes
    if options.duplicates == "sum":
        if options.absent == "gap":
            is_partial |= _cut_short(rows, groups, series, numbers, periods) & has_value
        empty_cells = np.bincount(groups, np.isnan(rows.numbers[:, 0]))
        is_undercounted = (empty_cells > 0) & has_value & ~is_partial
        text = "some of its totals leave out rows that have no value"
        notes = with_note(notes, np.unique(series[is_undercounted]), text)

    dates = periods.date_of(numbers)
    rolled = _dated_rows(rows, groups, series, combined, dates - times[_one_row_of_each(groups)])
    notes = _with_partial_noted(notes, rolled.take(np.flatnonzero(is_partial)), table)
    # A period within the input stays as a gap. One at its edge is no part of the series.
    is_inside = (numbers >= first) & (numbers <= last) & (options.absent == "zero")
    combined[is_partial, 0] = np.nan
    return replace(table, notes=notes, rows=rolled.take(np.flatnonzero(~is_partial | is_inside)))


def averaged(rows: Rows, periods: Periods) -> Rows:
    """Rows of regressors alone, as their mean in each period."""
    if not len(rows):
        return rows
    times = times_for(periods.frequency, rows)
    groups, series, numbers = _grouped(rows.series, periods.number_of(times))
    shift = periods.date_of(numbers) - times[_one_row_of_each(groups)]
    return _dated_rows(rows, groups, series, _means(rows.numbers, groups), shift)


def _grouped(series: Ints, numbers: Ints) -> tuple[Ints, Ints, Ints]:
    """Each row's group, and each group's series and period. Groups are in order of those."""
    lowest = numbers.min()
    span = numbers.max() - lowest + 1
    groups, keys = dense_numbers(series * span + (numbers - lowest))
    return groups, keys // span, keys % span + lowest


def _dated_rows(rows: Rows, groups: Ints, series: Ints, numbers: Floats, shift: Ints) -> Rows:
    """A row for each group, at the timestamp of one of its own rows plus ``shift``."""
    assert rows.wall is not None
    assert rows.absolute is not None
    sample = _one_row_of_each(groups)
    return Rows(series, numbers, rows.wall[sample] + shift, rows.absolute[sample] + shift)


def _one_row_of_each(groups: Ints) -> Ints:
    rows = np.empty(groups.max() + 1, np.int64)
    rows[groups] = np.arange(len(groups))
    return rows


def _combined(rows: Rows, groups: Ints, how: str) -> Floats:
    """The value and the regressors of each group. Missing numbers are passed over."""
    if how == "last":
        return np.column_stack([_last(column, groups, rows) for column in rows.numbers.T])
    combined = _means(rows.numbers, groups)
    if how == "sum":
        values = rows.numbers[:, 0]
        sums = np.bincount(groups, np.where(np.isnan(values), 0, values))
        combined[:, 0] = np.where(np.isnan(combined[:, 0]), np.nan, sums)
    return combined


def _means(numbers: Floats, groups: Ints) -> Floats:
    means = np.full((groups.max() + 1, numbers.shape[1]), np.nan)
    for place, column in enumerate(numbers.T):
        is_known = ~np.isnan(column)
        counts = np.bincount(groups, is_known)
        sums = np.bincount(groups, np.where(is_known, column, 0))
        np.divide(sums, counts, out=means[:, place], where=counts > 0)
    return means


def _last(column: Floats, groups: Ints, rows: Rows) -> Floats:
    """Of rows with the same timestamp, the lowest in the table."""
    assert rows.absolute is not None
    known = np.flatnonzero(~np.isnan(column))
    by_time = known[np.argsort(rows.absolute[known], kind="stable")]
    latest = np.full(groups.max() + 1, -1)
    np.maximum.at(latest, groups[by_time], np.arange(len(by_time)))
    return np.append(column[by_time], np.nan)[latest]


def _cut_short(rows: Rows, groups: Ints, series: Ints, numbers: Ints, periods: Periods) -> Bools:
    """Which first and last periods a series itself covers less of than any of its others.

    Where absent rows are gaps, one series may begin or end in the middle of a period though the
    whole input does not. The margin is as wide as its other periods vary.
    """
    earliest, latest = extremes(groups, times_for(periods.frequency, rows))
    is_first = np.diff(series, prepend=-1) != 0
    is_last = np.diff(series, append=-1) != 0
    is_inner = ~is_first & ~is_last
    inner_counts = np.bincount(series[is_inner], minlength=series.max() + 1)

    def is_unusual(uncovered: Ints) -> Bools:
        of_inner = Ragged.of(uncovered[is_inner], inner_counts)
        limit = 2 * of_inner.reduce(np.maximum, 0) - of_inner.reduce(np.minimum, 0)
        return (uncovered > limit[series]) & (inner_counts[series] >= _FEWEST_INNER_PERIODS)

    starts_late = is_first & is_unusual(earliest - periods.start_of(numbers))
    return starts_late | (is_last & is_unusual(periods.start_of(numbers + 1) - latest))


def _with_partial_noted(notes: Texts, partial: Rows, table: LongTable) -> Texts:
    assert partial.wall is not None
    for date in np.unique(partial.wall):
        text = (
            f"the period dated {timestamp_text(date.item(), table.style)} was left out, "
            "since the input covers only a part of it"
        )
        notes = with_note(notes, partial.series[partial.wall == date], text)
    return notes
