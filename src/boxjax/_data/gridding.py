"""From the rows of a long table to series on regular grids."""

from dataclasses import dataclass

import numpy as np

from boxjax._base import checks as check
from boxjax._base import limits
from boxjax._base.columnar import Array, Ragged, offsets_of
from boxjax._base.errors import UsageError
from boxjax._data import calendars
from boxjax._data.calendars import Calendar, Unit
from boxjax._data.frequencies import Frequency, parse_frequency
from boxjax._data.grid_inference import infer_dated, infer_numbered
from boxjax._data.panel import Panel
from boxjax._data.tables import LongTable, Rows, time_column

# A grid this much longer than its rows, at steps below a day, means jitter rather than gaps.
_SPARSEST = 50


@dataclass(frozen=True)
class Gridding:
    """What to make of the timestamps; see `boxjax.fit`."""

    freq: str | int | None = None
    absent: str = "gap"
    duplicates: str = "fail"

    def __post_init__(self) -> None:
        check.choice("absent", self.absent, ("gap", "zero"))
        check.choice("duplicates", self.duplicates, ("fail", "sum"))
        self.frequency()

    def frequency(self) -> Frequency | None:
        return None if self.freq is None else parse_frequency(self.freq)


def in_order(rows: Rows) -> Rows:
    """The rows by series, then by time."""
    next_series = np.diff(rows.series)
    ordered = next_series >= 0
    if rows.absolute is not None:
        ordered &= (next_series > 0) | (np.diff(rows.absolute) >= 0)
    if ordered.all():
        return rows
    keys = (rows.series,) if rows.absolute is None else (rows.absolute, rows.series)
    return rows.take(np.lexsort(keys))


def infer_calendar(table: LongTable, rows: Rows, frequency: Frequency | None) -> Calendar:
    """Each series' grid, starting at its first row. ``rows`` are `in_order`."""
    if rows.wall is None or rows.absolute is None:
        return Calendar.undated(len(table.ids))
    wall = Ragged.of(rows.wall, np.bincount(rows.series, minlength=len(table.ids)))
    numbered = table.style.time_type == "number"
    if frequency and numbered != (frequency.unit == Unit.INDEX):
        holds, example = ("numbers", "1") if numbered else ("dates", "'D'")
        raise UsageError(f"The timestamps are {holds}, so freq must be a step such as {example}.")
    if numbered:
        return infer_numbered(wall, frequency)
    return infer_dated(wall, rows.absolute, frequency)


def locate(rows: Rows, calendar: Calendar) -> tuple[Array, Array]:
    """Each row's place on its series' grid, and whether it is on the grid at all."""
    if rows.wall is None or rows.absolute is None:
        counts = np.bincount(rows.series, minlength=len(calendar))
        return Ragged.of(rows.series, counts).places, np.ones(len(rows), bool)
    return calendar.locate(rows.series, rows.wall, rows.absolute)


def to_panel(
    table: LongTable, names: tuple[str, ...], gridding: Gridding, calendar: Calendar | None = None
) -> Panel:
    """Lay the rows on the given calendar, or on their own. Rows before its start are left out.

    The first number of each row is the series' value, the others are the regressors ``names``.
    """
    rows, problems, count = in_order(table.rows), table.problems.copy(), len(table.ids)
    if calendar is None:
        calendar = infer_calendar(table, rows, gridding.frequency())
    times, on_grid = locate(rows, calendar)
    problems[rows.series[~on_grid]] = (
        "a timestamp is off the series' grid; correct it, or state the step with freq"
    )
    repeated = np.flatnonzero((np.diff(times) == 0) & (np.diff(rows.series) == 0)) + 1
    if gridding.duplicates == "fail" and len(repeated):
        firsts = repeated[np.unique(rows.series[repeated], return_index=True)[1]]
        stamps = time_column(calendar, rows.series[firsts], times[firsts], table.style)
        problems[rows.series[firsts]] = [
            f"more than one row for {stamp}; remove the duplicates, or add them up with "
            "duplicates='sum'"
            for stamp in stamps.to_pylist()
        ]

    present = np.bincount(rows.series, minlength=count)
    lengths = np.maximum(Ragged.of(times, present).reduce(np.maximum, -1) + 1, 0)
    fine = np.isin(calendar.unit, (Unit.INSTANT, Unit.CLOCK)) & (calendar.step < calendars.DAY)
    fine |= (calendar.unit == Unit.FRACTION) | (lengths > limits.LENGTH)
    jitter = fine & (lengths > _SPARSEST * present) & (gridding.freq is None)
    problems[lengths > limits.LENGTH] = too_long()
    problems[jitter] = "the timestamps are irregular; round them to one step, or state it with freq"
    lengths[problems != ""] = 0

    numbers = rows.numbers
    if len(repeated) or not np.array_equal(lengths, present) or (times < 0).any():
        kept = (times >= 0) & (lengths[rows.series] > 0)
        places = (offsets_of(lengths)[rows.series] + times)[kept]
        numbers = _spread(numbers[kept], places, lengths.sum(), gridding)
    values = Ragged.of(np.ascontiguousarray(numbers[:, 0]), lengths)
    regressors = values.like(np.ascontiguousarray(numbers[:, 1:]))
    return Panel(table.ids, values, regressors, calendar, problems, names, table.style)


def too_long() -> str:
    return f"more than {limits.LENGTH:,} observations; fit the latest part, or aggregate"


def _spread(numbers: Array, places: Array, size: int, gridding: Gridding) -> Array:
    """Duplicates add up their values, and keep the last row's regressors."""
    spread = np.full((size, numbers.shape[1]), np.nan)
    spread[:, 0] = 0 if gridding.absent == "zero" else np.nan
    spread[places] = numbers
    known = ~np.isnan(numbers[:, 0])
    spread[places[known], 0] = np.bincount(places[known], numbers[known, 0], size)[places[known]]
    return spread
