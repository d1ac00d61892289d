"""Finds the regular grid on which each series' timestamps lie.

Each `Ragged` here has a row for each series, in the order of time.
"""

from dataclasses import replace

import numpy as np

from boxjax._base.columnar import Array, Ragged
from boxjax._data.calendars import (
    BUSINESS_DAYS_IN_WEEK,
    DAY,
    FIRST_BUSINESS_DAY,
    LAST_BUSINESS_DAY,
    MONTH_END,
    WEEK,
    Calendar,
    Unit,
    day_in_month,
    is_weekday,
    month_of,
)
from boxjax._data.frequencies import Frequency

# It takes two timestamps to show a unit. It takes three to show a step, since the distance
# between two may be a gap.
_FEWEST_FOR_UNIT = 2
_FEWEST_FOR_STEP = 3
# February has 28 days, and a date that avoids weekends may come up to three days early.
_SHORTEST_MONTHLY_GAP = 25
# Finer fractions of a whole than this are rounding noise.
_MOST_PARTS = 10**6


def infer_dated(wall: Ragged, absolute: Array, frequency: Frequency | None) -> Calendar:
    """Return the coarsest grid that holds each row of timestamps.

    A ``frequency`` fixes the unit and the step, and leaves only the grid's position to be found.
    """
    days, time_of_day = np.divmod(wall.values, DAY)
    day_rule, is_monthly = _monthly_pattern(wall.like(days))
    if frequency:
        unit = np.full(len(wall), frequency.unit, np.int64)
    else:
        unit = _coarsest_unit(wall, absolute, days, time_of_day, is_monthly)
        unit = _filled_with_commonest(unit, unknown=wall.lengths < _FEWEST_FOR_UNIT)

    counts_whole_days = (unit == Unit.MONTH) | (unit == Unit.BUSINESS_DAY)
    calendar = replace(
        Calendar.undated(len(wall)),
        unit=unit,
        day=np.where(unit == Unit.MONTH, day_rule, 0),
        time_of_day=np.where(counts_whole_days, _last(wall) % DAY, 0),
    )
    counts = wall.like(calendar.counts(wall.owners, wall.values, absolute))
    default_step = np.where(counts_whole_days, 1, DAY)
    return _with_start_and_step(calendar, counts, frequency, default_step)


def infer_numbered(times: Ragged, frequency: Frequency | None) -> Calendar:
    """Return the grid of each row of whole numbers, or of fractions such as decimal years."""
    calendar = Calendar.undated(len(times))
    if times.values.dtype.kind == "f":
        unit = np.full(len(times), Unit.FRACTION, np.int64)
        calendar = replace(calendar, unit=unit, day=_parts_in_a_whole(times))
    counts = times.like(calendar.counts(times.owners, times.values, times.values))
    default_step = np.ones(len(times), np.int64)
    return _with_start_and_step(calendar, counts, frequency, default_step)


def _coarsest_unit(
    wall: Ragged, absolute: Array, days: Array, time_of_day: Array, is_monthly: Array
) -> Array:
    """Choose each row's unit. ``days`` and ``time_of_day`` are the two parts of ``wall``."""
    same_time_of_day = _is_constant(wall.like(time_of_day))
    wall_step = _common_step(wall)

    only_weekdays = _all_in_row(wall.like(is_weekday(days)))
    # Only a series of more than a working week shows that it leaves the weekends out.
    passes_a_weekend = (_span(wall) >= WEEK) & (wall.lengths > BUSINESS_DAYS_IN_WEEK)
    is_business = only_weekdays & passes_a_weekend & (wall_step == DAY)

    # Across a change to daylight saving, a step such as six hours is regular on one clock only.
    follows_wall_clock = wall_step > _common_step(wall.like(absolute))
    return np.select(
        [
            same_time_of_day & is_monthly,
            same_time_of_day & is_business,
            same_time_of_day | follows_wall_clock,
        ],
        [Unit.MONTH, Unit.BUSINESS_DAY, Unit.CLOCK],
        default=Unit.INSTANT,
    )


def _parts_in_a_whole(times: Ragged) -> Array:
    """Return into how many parts each row divides a whole: 12 for 1949.0, 1949.08, 1949.17.

    The timestamps are rounded, so the smallest gap is only roughly one part. It serves to count
    the parts in each gap, and their total over the whole span is accurate.
    """
    gaps = _gaps(times)
    positive_gaps = gaps.like(np.where(gaps.values > 0, gaps.values, np.inf))
    rough_part = np.minimum(positive_gaps.reduce(np.minimum, np.inf), 1)
    parts_in_gap = np.rint(gaps.values / rough_part[gaps.owners])
    parts_in_span = gaps.like(parts_in_gap).reduce(np.add, 0)
    span = _span(times)
    parts = np.rint(parts_in_span / np.where(span > 0, span, np.inf)).astype(np.int64)
    parts = _filled_with_commonest(parts, unknown=span == 0)
    return np.clip(parts, 1, _MOST_PARTS)


def _with_start_and_step(
    calendar: Calendar, counts: Ragged, frequency: Frequency | None, default_step: Array
) -> Calendar:
    """Complete a calendar from its timestamps, which are given as ``counts`` of its units."""
    step = _common_step(counts)
    if frequency:
        step[:] = frequency.step

    # A series too short to show its step takes the usual one of its unit, if that fits it.
    too_short = counts.lengths < _FEWEST_FOR_STEP
    for unit in np.unique(calendar.unit[too_short]):
        peers = calendar.unit == unit
        own_step = step[peers]
        usual_step = _filled_with_commonest(own_step, unknown=too_short[peers])
        fits = own_step % np.maximum(usual_step, 1) == 0
        step[peers] = np.where(fits, usual_step, own_step)
    return replace(calendar, start=_first(counts), step=np.where(step > 0, step, default_step))


def _filled_with_commonest(values: Array, unknown: Array) -> Array:
    """Return ``values`` with the commonest of the known ones in place of the unknown."""
    if unknown.all() or not unknown.any():
        return values
    distinct, occurrences = np.unique(values[~unknown], return_counts=True)
    return np.where(unknown, distinct[occurrences.argmax()], values)


def _monthly_pattern(days: Ragged) -> tuple[Array, Array]:
    """Return each row's day rule, and whether the row is monthly or coarser at all."""
    gaps = _gaps(days)
    repeated_or_far = (gaps.values == 0) | (gaps.values >= _SHORTEST_MONTHLY_GAP)
    # Only these rows need the costly calendar arithmetic.
    candidates = np.flatnonzero(_all_in_row(gaps.like(repeated_or_far)))

    day_rule = np.ones(len(days), np.int64)
    is_monthly = np.zeros(len(days), bool)
    day_rule[candidates], is_monthly[candidates] = _match_day_rule(days.take(candidates))

    # A single date fits some rule, but suggests months only on the first or the last of one.
    single_date = gaps.reduce(np.maximum, 0) == 0
    at_edge_of_month = (day_rule == 1) | (day_rule == MONTH_END)
    return day_rule, is_monthly & (~single_date | at_edge_of_month)


def _match_day_rule(days: Ragged) -> tuple[Array, Array]:
    """Do the work of `_monthly_pattern` for rows whose dates are about a month apart or more."""
    months = month_of(days.values)
    day_of_month = days.like(days.values - day_in_month(months, 1) + 1)
    # The first rule that gives all of a row's dates wins. A fixed day is the latest one seen,
    # because short months cut it off.
    rules = [
        np.full(len(days), MONTH_END),
        day_of_month.reduce(np.maximum, 1),
        np.full(len(days), FIRST_BUSINESS_DAY),
        np.full(len(days), LAST_BUSINESS_DAY),
    ]
    owners = days.owners
    holds = [
        _all_in_row(days.like(day_in_month(months, rule[owners]) == days.values)) for rule in rules
    ]
    day_rule = np.select(holds, rules, default=_last(day_of_month))
    is_monthly = np.any(holds, axis=0) | _is_loosely_monthly(days, months, day_of_month)
    return day_rule, is_monthly


def _is_loosely_monthly(days: Ragged, months: Array, day_of_month: Ragged) -> Array:
    """Say which rows have at most one date a month, wandering within the same seven days.

    Dates that are a fixed step of a week or more apart, such as every 28 days, keep that step.
    """
    new_month = _gaps(days.like(months)).values > 0
    new_day = _gaps(days).values > 0
    one_date_a_month = _all_in_row(days.like(new_month == new_day))
    wander = day_of_month.reduce(np.maximum, 1) - day_of_month.reduce(np.minimum, 1)
    has_fixed_step = _common_step(days) >= 7
    return one_date_a_month & (wander < 7) & ~has_fixed_step


def _gaps(rows: Ragged) -> Ragged:
    """Return each value's distance from the one before it, and 0 for the first of a row."""
    gaps = np.diff(rows.values, prepend=rows.values[:1])
    row_starts = rows.offsets[:-1][rows.lengths > 0]
    gaps[row_starts] = 0
    return rows.like(gaps)


def _common_step(rows: Ragged) -> Array:
    """Return the largest step that divides all of a row's gaps, or 0 if it has none."""
    return np.abs(_gaps(rows).reduce(np.gcd, 0))


def _all_in_row(conditions: Ragged) -> Array:
    """Say in which rows the condition holds throughout. In an empty row it does not."""
    return conditions.reduce(np.logical_and, False)


def _is_constant(rows: Ragged) -> Array:
    return rows.reduce(np.minimum, 0) == rows.reduce(np.maximum, 0)


def _span(rows: Ragged) -> Array:
    return _last(rows) - _first(rows)


def _first(rows: Ragged) -> Array:
    return _pick(rows, rows.offsets[:-1])


def _last(rows: Ragged) -> Array:
    return _pick(rows, rows.offsets[1:] - 1)


def _pick(rows: Ragged, flat_index: Array) -> Array:
    """Return one value of each row, and 0 for an empty row."""
    picked = np.zeros(len(rows), rows.values.dtype)
    has_values = rows.lengths > 0
    picked[has_values] = rows.values[flat_index[has_values]]
    return picked
