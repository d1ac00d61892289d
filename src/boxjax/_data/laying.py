"""A long table as a panel: rolled up if that was asked for, laid on grids, and run to its end."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from boxjax._base.columnar import Bools
from boxjax._base.errors import UsageError
from boxjax._data import extent as extents
from boxjax._data import gridding, rolling_up, zeros
from boxjax._data.calendars import DAY, Calendar, Unit
from boxjax._data.extent import Extent
from boxjax._data.frequencies import Frequency
from boxjax._data.panel import Panel
from boxjax._data.periods import Periods, Rhythm, covered, rhythm_of
from boxjax._data.result_tables import in_zone
from boxjax._data.table_options import TableStyle
from boxjax._data.tables import LongTable
from boxjax._data.timestamps import read_timestamps


class _Moment(NamedTuple):
    wall: int | float
    absolute: int | float


def to_panel(
    table: LongTable,
    regressor_names: tuple[str, ...],
    *,
    whole: Extent | None = None,
    calendar: Calendar | None = None,
    has_begun: Bools | None = None,
) -> Panel:
    """Lay a table out as its options say.

    Args:
        table: The first number of each row is its value. For an update, its style has the rhythm
            of the earlier input.
        regressor_names: Those of its other numbers.
        whole: The extent of the input, if the table is only a part of it.
        calendar: For an update: where each series goes on.
        has_begun: For an update: which series have a calendar of their own.
    """
    options = table.style.options
    is_update = calendar is not None
    earlier_rhythm = table.style.rhythm
    extent = whole or (extents.extent_of(table) if extents.is_needed(options) else None)
    stated_end = _stated_end(table.style)
    end = None if extent is None else _Moment(extent.last_wall, extent.last_absolute)
    end = max(filter(None, (end, stated_end)), key=lambda moment: moment.absolute, default=None)

    frequency = extents.period_to_roll_into(options)
    uncovered_until = None
    if frequency and extent and _must_roll(extent, frequency, is_update, earlier_rhythm):
        periods, rhythm = _periods_and_rhythm(frequency, extent, earlier_rhythm)
        on_its_clock = stated_end and int(stated_end[frequency.unit == Unit.INSTANT])
        first, last = covered(extent.marks, periods, rhythm, on_its_clock)
        table = rolling_up.rolled_up(table, periods, first, last)
        table = replace(table, style=replace(table.style, rhythm=rhythm))
        uncovered_until, end = (_date_of(periods, number, extent) for number in (first - 1, last))
    elif options.duplicates in ("mean", "last"):
        table = rolling_up.without_duplicates(table)

    panel = gridding.to_panel(table, regressor_names, calendar)
    if options.absent == "zero" and end is not None and table.rows.wall is not None:
        has_begun = panel.lengths > 0 if has_begun is None else has_begun
        panel = zeros.run_to_end(panel, end.wall, end.absolute, among=has_begun)
    if is_update and uncovered_until is not None:
        panel = _with_gaps_through(panel, uncovered_until)
    # An end holds for one input only, so models do not remember it.
    return replace(panel, style=replace(panel.style, options=replace(options, end=None)))


def _must_roll(
    extent: Extent, frequency: Frequency, is_update: bool, earlier: Rhythm | None
) -> bool:
    if not is_update or earlier is None:
        return extent.is_finer and not is_update
    # The update may also bring totals, each with the date of its period.
    periods = Periods(frequency, earlier.origin)
    are_totals = np.array_equal(periods.date_of(periods.number_of(extent.marks)), extent.marks)
    return not (are_totals and len(extent.marks) > 1)


def _periods_and_rhythm(
    frequency: Frequency, extent: Extent, earlier: Rhythm | None
) -> tuple[Periods, Rhythm]:
    if earlier is not None:
        return Periods(frequency, earlier.origin), earlier
    periods = Periods.starting_at(frequency, extent.marks[0].item(), extent.utc_offset)
    return periods, rhythm_of(extent.marks, periods)


def _date_of(periods: Periods, number: int, extent: Extent) -> _Moment:
    date = periods.date_of(np.array([number])).item()
    utc_offset = extent.last_wall - extent.last_absolute
    if periods.frequency.unit == Unit.INSTANT:
        return _Moment(date + utc_offset, date)
    return _Moment(date, date - utc_offset)


def _with_gaps_through(panel: Panel, moment: _Moment) -> Panel:
    """The periods before an update's first whole one are unknown, which is not zero."""
    unknown = zeros.steps_through(panel, *moment)
    is_unknown = panel.values.places < unknown.repeat(panel.lengths)
    panel = replace(
        panel, values=panel.values.like(np.where(is_unknown, np.nan, panel.values.values))
    )
    # Where no whole period follows, a later update may still bring them.
    return panel.heads(np.where(panel.lengths > unknown, panel.lengths, 0))


def _stated_end(style: TableStyle) -> _Moment | None:
    """The last moment that ``end`` includes. A date includes all of its day."""
    text = style.options.end
    if text is None:
        return None
    is_numbered = style.time_type == "number"
    try:
        cells = pa.array([text], pa.large_string())
        stamps = read_timestamps(cells.cast(pa.float64()) if is_numbered else cells, "end")
        is_usable = stamps.is_valid.all() and is_numbered == (stamps.time_type == "number")
    except ValueError:
        is_usable = False
    if not is_usable:
        example = "a number, as the timestamps are" if is_numbered else "a date such as 2024-12-31"
        raise UsageError(f"end must be {example}, not {text!r}.")

    rest_of_day = DAY - 1 if stamps.time_type == "date" else 0
    wall = absolute = stamps.wall.item() + rest_of_day
    if stamps.zone and style.zone:
        instant = pa.array([stamps.absolute.item()], pa.timestamp("us", style.zone))
        stamps = read_timestamps(instant, "end")
        return _Moment(stamps.wall.item(), stamps.absolute.item())
    if style.zone:
        absolute = in_zone(pa.array([wall], pa.timestamp("us")), style.zone)[0].value
    return _Moment(wall, absolute)
