"""Regular time grids: finding each series' own, and continuing it.

Timestamps are microseconds since 1970. Days and months are counted on the wall clock, so that
daylight saving does not disturb them; shorter steps are counted in absolute time.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from boxjax._base.columnar import Array, Ragged, Table
from boxjax._base.errors import UsageError

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
FIRST_BUSINESS_DAY, MONTH_END, LAST_BUSINESS_DAY = 32, 31, 33


class Unit(IntEnum):
    """What a calendar counts. The numbers are stored in model files and messages."""

    INDEX = 0  # whole numbers; also a series that came without timestamps
    INSTANT = 1  # microseconds of absolute time
    CLOCK = 2  # microseconds on the wall clock
    BUSINESS_DAY = 3
    MONTH = 4
    FRACTION = 5  # equal parts of a whole number, as in the decimal year 1949.25


@dataclass(frozen=True)
class Calendar(Table):
    """Observation t of a series falls on count ``start + t * step`` of its ``unit``."""

    unit: Array
    start: Array
    step: Array
    day: Array  # MONTH: the day of the month, or a rule; FRACTION: parts in a whole
    time_of_day: Array  # BUSINESS_DAY and MONTH

    @classmethod
    def undated(cls, count: int) -> "Calendar":
        unit, start, day, time_of_day = np.zeros((4, count), np.int64)
        return cls(unit, start, np.ones(count, np.int64), day, time_of_day)

    def shifted(self, steps: Array) -> "Calendar":
        return replace(self, start=self.start + steps * self.step)

    def periods(self) -> Array:
        """The season that the step suggests: a year, a week, a day, an hour or a minute."""
        clock = (self.unit == Unit.INSTANT) | (self.unit == Unit.CLOCK)
        cycle = np.select(
            [
                self.unit == Unit.MONTH,
                self.unit == Unit.BUSINESS_DAY,
                self.unit == Unit.FRACTION,
                clock & (self.step >= 7 * DAY),
                clock & (self.step >= DAY),
                clock & (self.step >= 300 * SECOND),
                clock & (self.step >= 10 * SECOND),
                clock & (self.step >= SECOND),
            ],
            [12, 5, self.day, 364 * DAY, 7 * DAY, DAY, HOUR, 60 * SECOND],
            self.step,
        )
        return np.where(cycle % self.step == 0, np.clip(cycle // self.step, 1, 366), 1)

    def timestamps(self, series: Array, times: Array) -> Array:
        """The timestamp of observation ``times[i]`` of ``series[i]``; floats for fractions."""
        unit, day = self.unit[series], self.day[series]
        stamps = self.start[series] + times * self.step[series]
        if (unit == Unit.FRACTION).any():
            return stamps / np.where(unit == Unit.FRACTION, day, 1)
        business, monthly = unit == Unit.BUSINESS_DAY, unit == Unit.MONTH
        weeks, weekday = np.divmod(stamps[business], 5)
        stamps[business] = (7 * weeks + weekday - 3) * DAY
        stamps[monthly] = _day_in_month(stamps[monthly], day[monthly]) * DAY
        return stamps + self.time_of_day[series]

    def counts(self, series: Array, wall: Array, absolute: Array) -> Array:
        """Timestamps as counts of their series' unit, rounded down."""
        unit = self.unit[series]
        if wall.dtype.kind == "f":
            return np.rint(wall * np.maximum(self.day[series], 1)).astype(np.int64)
        counts = np.where(unit == Unit.INSTANT, absolute, wall)
        business, monthly = unit == Unit.BUSINESS_DAY, unit == Unit.MONTH
        weeks, weekday = np.divmod(wall[business] // DAY + 3, 7)
        counts[business] = 5 * weeks + np.minimum(weekday, 4)
        counts[monthly] = _months(wall[monthly] // DAY)
        return counts

    def locate(self, series: Array, wall: Array, absolute: Array) -> tuple[Array, Array]:
        """Which observation of its series each timestamp is, and whether it is on the grid."""
        counts = self.counts(series, wall, absolute)
        times, remainder = np.divmod(counts - self.start[series], self.step[series])
        on_grid = remainder == 0
        if wall.dtype.kind == "f":
            on_grid &= np.abs(wall * np.maximum(self.day[series], 1) - counts) < 0.2
        elif (business := self.unit[series] == Unit.BUSINESS_DAY).any():
            on_grid &= ~business | _is_weekday(wall // DAY)
        return times, on_grid


class Frequency(NamedTuple):
    """A step given by the user."""

    unit: Unit
    step: int


_FREQUENCIES = {
    ("s", "sec", "second"): Frequency(Unit.INSTANT, SECOND),
    ("min", "minute", "t"): Frequency(Unit.INSTANT, 60 * SECOND),
    ("h", "hour", "hourly"): Frequency(Unit.INSTANT, HOUR),
    ("d", "day", "daily"): Frequency(Unit.CLOCK, DAY),
    ("b", "business"): Frequency(Unit.BUSINESS_DAY, 1),
    ("w", "week", "weekly"): Frequency(Unit.CLOCK, 7 * DAY),
    ("m", "ms", "me", "mo", "month", "monthly"): Frequency(Unit.MONTH, 1),
    ("q", "qs", "qe", "quarter", "quarterly"): Frequency(Unit.MONTH, 3),
    ("y", "ys", "ye", "a", "year", "yearly"): Frequency(Unit.MONTH, 12),
    ("",): Frequency(Unit.INDEX, 1),
}


def parse_frequency(text: str | int) -> Frequency:
    """``"15min"``, ``"D"``, ``"3M"``, ``"W-MON"``; a bare number is a step of whole numbers."""
    found = re.fullmatch(r"([1-9]\d{0,5})?\s*([a-z]*)(-[a-z]{3})?", str(text).strip().lower())
    for names, (unit, step) in _FREQUENCIES.items():
        if found and found[2] in names and found[0]:
            return Frequency(unit, step * int(found[1] or 1))
    raise UsageError(
        f"freq must be an optional count and one of s, min, h, D, B, W, M, Q and Y, such as "
        f"'15min', or a whole number for numbered timestamps, not {text!r}."
    )


def infer_dated(wall: Ragged, absolute: Array, frequency: Frequency | None) -> Calendar:
    """The coarsest grid that holds each row of sorted timestamps."""
    days, time_of_day = np.divmod(wall.values, DAY)
    daily = _constant(wall.like(time_of_day))
    day_rule, fits_months = _month_rule(wall.like(days))
    wall_step = _common_step(wall)
    span = _last(wall) - _first(wall)
    weekdays = wall.like(_is_weekday(days)).reduce(np.logical_and, False)
    unit = np.select(
        [
            daily & fits_months,
            daily & weekdays & (wall_step == DAY) & (span >= 7 * DAY) & (wall.lengths > 5),
            daily | (wall_step > _common_step(wall.like(absolute))),
        ],
        [Unit.MONTH, Unit.BUSINESS_DAY, Unit.CLOCK],
        Unit.INSTANT,
    )
    unit = np.full_like(unit, frequency.unit) if frequency else _borrowed(unit, wall.lengths < 2)
    anchored = (unit == Unit.MONTH) | (unit == Unit.BUSINESS_DAY)
    calendar = replace(
        Calendar.undated(len(wall)),
        unit=unit,
        day=np.where(unit == Unit.MONTH, day_rule, 0),
        time_of_day=np.where(anchored, _last(wall) % DAY, 0),
    )
    counts = wall.like(calendar.counts(wall.owners, wall.values, absolute))
    return _stepped(calendar, counts, frequency, np.where(anchored, 1, DAY))


def infer_numbered(times: Ragged, frequency: Frequency | None) -> Calendar:
    """The grid of whole numbers, or of fractions such as decimal years."""
    calendar = Calendar.undated(len(times))
    if times.values.dtype.kind == "f":
        gaps = _gaps(times)
        least = gaps.like(np.where(gaps.values > 0, gaps.values, np.inf)).reduce(np.minimum, np.inf)
        steps = np.rint(gaps.values / np.minimum(least, 1)[gaps.owners])
        span = _last(times) - _first(times)
        parts = np.rint(gaps.like(steps).reduce(np.add, 0) / np.where(span > 0, span, np.inf))
        parts = np.clip(_borrowed(parts.astype(np.int64), span == 0), 1, 10**6)
        calendar = replace(calendar, unit=calendar.unit + Unit.FRACTION, day=parts)
    counts = times.like(calendar.counts(times.owners, times.values, times.values))
    return _stepped(calendar, counts, frequency, np.ones(len(times), np.int64))


def _stepped(
    calendar: Calendar, counts: Ragged, frequency: Frequency | None, default: Array
) -> Calendar:
    step = _common_step(counts)
    if frequency:
        step[:] = frequency.step
    # One or two timestamps do not show a step, so these take the panel's if it fits them.
    for unit in np.unique(calendar.unit[counts.lengths < 3]):
        same = calendar.unit == unit
        usual = _borrowed(step[same], (counts.lengths[same] < 3))
        step[same] = np.where(step[same] % np.maximum(usual, 1) == 0, usual, step[same])
    return replace(calendar, start=_first(counts), step=np.where(step > 0, step, default))


def _borrowed(values: Array, unknown: Array) -> Array:
    """``values``, with the commonest of the known ones in place of the unknown."""
    if unknown.all() or not unknown.any():
        return values
    distinct, counts = np.unique(values[~unknown], return_counts=True)
    return np.where(unknown, distinct[counts.argmax()], values)


def _month_rule(days: Ragged) -> tuple[Array, Array]:
    """Each row's day of the month, and whether it is monthly or coarser at all."""
    gaps = _gaps(days)
    apart = gaps.like((gaps.values == 0) | (gaps.values >= 25)).reduce(np.logical_and, False)
    rule = np.ones(len(days), np.int64)
    days = days.take(np.flatnonzero(apart))
    months, owners = _months(days.values), days.owners
    day = days.like(days.values - _day_in_month(months, 1) + 1)
    rules = [np.full(len(days), r) for r in (MONTH_END, FIRST_BUSINESS_DAY, LAST_BUSINESS_DAY)]
    rules.insert(1, day.reduce(np.maximum, 1))
    holds = [
        days.like(_day_in_month(months, r[owners]) == days.values).reduce(np.logical_and, False)
        for r in rules
    ]
    rule[apart] = np.select(holds, rules, _last(day))
    # Dates that wander within the month are monthly too, unless they are a fixed step apart.
    month_gaps, day_gaps = _gaps(days.like(months)).values, _gaps(days).values
    distinct = days.like((month_gaps > 0) == (day_gaps > 0)).reduce(np.logical_and, False)
    loose = distinct & (_common_step(days) < 7) & (day.reduce(np.minimum, 1) + 7 > rules[1])
    monthly = apart.copy()
    monthly[apart] = np.any(holds, axis=0) | loose
    # One date is monthly only on a first or last of the month.
    lone = gaps.reduce(np.maximum, 0) == 0
    return rule, monthly & (~lone | (rule == 1) | (rule == MONTH_END))


def _months(days: Array) -> Array:
    return _by_table(days, lambda x: x.astype("M8[D]").astype("M8[M]").astype(np.int64))


def _first_days(months: Array) -> Array:
    return _by_table(months, lambda x: x.astype("M8[M]").astype("M8[D]").astype(np.int64))


def _by_table(x: Array, convert: Callable[[Array], Array]) -> Array:
    """``convert(x)``, computed once for each value: NumPy's calendar arithmetic is slow."""
    if len(x) == 0 or np.ptp(x) > len(x):
        return convert(x)
    least = x.min()
    return convert(np.arange(least, x.max() + 1))[x - least]


def _day_in_month(months: Array, rule: Array | int) -> Array:
    first, last = _first_days(months), _first_days(months + 1) - 1
    days = np.minimum(first + rule - 1, last)
    if np.any(rule > MONTH_END):
        weekday = (first + 3) % 7
        days = np.where(rule == FIRST_BUSINESS_DAY, first + (7 - weekday) * (weekday > 4), days)
        days = np.where(rule == LAST_BUSINESS_DAY, last - np.maximum((last + 3) % 7 - 4, 0), days)
    return days


def _is_weekday(days: Array) -> Array:
    return (days + 3) % 7 < 5


def _gaps(rows: Ragged) -> Ragged:
    gaps = np.diff(rows.values, prepend=rows.values[:1])
    gaps[rows.offsets[:-1][rows.lengths > 0]] = 0
    return rows.like(gaps)


def _common_step(rows: Ragged) -> Array:
    return np.abs(_gaps(rows).reduce(np.gcd, 0))


def _constant(rows: Ragged) -> Array:
    return rows.reduce(np.minimum, 0) == rows.reduce(np.maximum, 0)


def _first(rows: Ragged) -> Array:
    return _at(rows, rows.offsets[:-1])


def _last(rows: Ragged) -> Array:
    return _at(rows, rows.offsets[1:] - 1)


def _at(rows: Ragged, index: Array) -> Array:
    found, used = np.zeros(len(rows), rows.values.dtype), rows.lengths > 0
    found[used] = rows.values[index[used]]
    return found
