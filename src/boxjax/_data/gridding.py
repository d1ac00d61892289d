"""From the rows of a long table to series on regular grids."""

import numpy as np

from boxjax._base import limits
from boxjax._base.columnar import Bools, Floats, Ints, Ragged, Texts, offsets_of, places_in_runs
from boxjax._base.errors import UsageError
from boxjax._data.calendars import DAY, Calendar, Unit
from boxjax._data.grid_inference import infer_dated, infer_numbered
from boxjax._data.panel import Panel
from boxjax._data.result_tables import time_column
from boxjax._data.table_options import TableStyle
from boxjax._data.tables import LongTable, Rows

TOO_LONG = f"more than {limits.LENGTH:,} observations; fit the latest part, or aggregate"
_OFF_GRID = "a timestamp is off the series' grid; correct it, or state the step with freq"
_IRREGULAR = "the timestamps are irregular; round them to one step, or state it with freq"

# A grid this much longer than its rows, at steps below a day, means jitter rather than gaps.
_SPARSEST = 50


def in_order(rows: Rows) -> Rows:
    """The rows by series, then by time."""
    change_of_series = np.diff(rows.series)
    is_ordered = change_of_series >= 0
    if rows.absolute is not None:
        is_ordered &= (change_of_series > 0) | (np.diff(rows.absolute) >= 0)
    if is_ordered.all():
        return rows
    sort_keys = (rows.series,) if rows.absolute is None else (rows.absolute, rows.series)
    return rows.take(np.lexsort(sort_keys))


def locate(rows: Rows, calendar: Calendar) -> tuple[Ints, Bools]:
    """Each row's place on its series' grid, and whether it is on the grid at all."""
    if rows.wall is None or rows.absolute is None:
        counts = np.bincount(rows.series, minlength=len(calendar))
        return places_in_runs(counts), np.ones(len(rows), bool)
    return calendar.locate(rows.series, rows.wall, rows.absolute)


def to_panel(
    table: LongTable, regressor_names: tuple[str, ...], calendar: Calendar | None = None
) -> Panel:
    """Lay the rows on the given calendar, or on their own. Rows before its start are left out.

    The first number of each row is the series' value, and the others are its regressors.
    """
    options = table.style.options
    rows = in_order(table.rows)
    problems = table.problems.copy()
    if calendar is None:
        calendar = _inferred_calendar(table, rows)
    times, is_on_grid = locate(rows, calendar)
    problems[rows.series[~is_on_grid]] = _OFF_GRID

    repeats = np.flatnonzero((np.diff(times) == 0) & (np.diff(rows.series) == 0)) + 1
    if options.duplicates == "fail" and len(repeats):
        _blame_repeats(problems, rows.series[repeats], times[repeats], calendar, table.style)

    row_counts = np.bincount(rows.series, minlength=len(table.ids))
    last_times = Ragged.of(times, row_counts).reduce(np.maximum, -1)
    lengths = np.maximum(last_times + 1, 0)
    problems[lengths > limits.LENGTH] = TOO_LONG
    if options.freq is None:
        problems[_is_jittered(calendar, lengths, row_counts)] = _IRREGULAR
    # What was wrong with a cell comes first, since the faults of the grid may only follow from it.
    problems = np.where(table.problems == "", problems, table.problems)
    lengths[problems != ""] = 0

    numbers = rows.numbers
    is_in_place = not len(repeats) and np.array_equal(lengths, row_counts) and (times >= 0).all()
    if not is_in_place:
        kept = (times >= 0) & (lengths[rows.series] > 0)
        places = offsets_of(lengths)[rows.series] + times
        numbers = _spread(numbers[kept], places[kept], lengths.sum(), options.absent)
    values = Ragged.of(np.ascontiguousarray(numbers[:, 0]), lengths)
    regressors = values.like(np.ascontiguousarray(numbers[:, 1:]))
    return Panel(table.ids, values, regressors, calendar, problems, regressor_names, table.style)


def _inferred_calendar(table: LongTable, rows: Rows) -> Calendar:
    """Each series' grid, starting at its first row. ``rows`` are `in_order`."""
    if rows.wall is None or rows.absolute is None:
        return Calendar.undated(len(table.ids))
    wall = Ragged.of(rows.wall, np.bincount(rows.series, minlength=len(table.ids)))
    frequency = table.style.options.frequency
    if table.style.time_type == "number":
        if frequency and frequency.unit != Unit.INDEX:
            raise UsageError("The timestamps are numbers, so freq must be a step such as 1.")
        return infer_numbered(wall, frequency)
    if frequency and frequency.unit == Unit.INDEX:
        raise UsageError("The timestamps are dates, so freq must be a step such as 'D'.")
    return infer_dated(wall, rows.absolute, frequency)


def _blame_repeats(
    problems: Texts, series: Ints, times: Ints, calendar: Calendar, style: TableStyle
) -> None:
    """Name the first repeated timestamp of each series."""
    blamed, firsts = np.unique(series, return_index=True)
    stamps = time_column(calendar, blamed, times[firsts], style).to_pylist()
    problems[blamed] = [
        f"more than one row for {stamp}; remove the duplicates, or add them up with "
        "duplicates='sum'"
        for stamp in stamps
    ]


def _is_jittered(calendar: Calendar, lengths: Ints, row_counts: Ints) -> Bools:
    is_timed = np.isin(calendar.unit, (Unit.INSTANT, Unit.CLOCK))
    is_fine = (is_timed & (calendar.step < DAY)) | (calendar.unit == Unit.FRACTION)
    return (is_fine | (lengths > limits.LENGTH)) & (lengths > _SPARSEST * row_counts)


def _spread(numbers: Floats, places: Ints, size: int, absent: str) -> Floats:
    """Put each row at its place. Duplicates add up their values, and keep the last regressors."""
    spread = np.full((size, numbers.shape[1]), np.nan)
    if absent == "zero":
        spread[:, 0] = 0
    spread[places] = numbers
    has_value = ~np.isnan(numbers[:, 0])
    with_values = places[has_value]
    sums = np.bincount(with_values, numbers[has_value, 0], size)
    spread[with_values, 0] = sums[with_values]
    return spread
