"""Regular time grids, and the arithmetic between timestamps and places on them.

Timestamps are microseconds since 1970. Days and months are counted on the wall clock, so that
daylight saving does not disturb them; shorter steps are counted in absolute time. That is why
timestamps often come as a pair, ``wall`` and ``absolute``, which are equal without a time zone.

`boxjax._data.grid_inference` finds the grid of a series from its timestamps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from boxjax._base.columnar import Array, Columnar
from boxjax._data.opening_hours import OpeningHours

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY

# A monthly calendar has a day rule: a day of the month, or one of these. A day that a month lacks
# means its last day, so 31 is the end of every month. The numbers are stored in model files.
MONTH_END = 31
FIRST_BUSINESS_DAY = 32
LAST_BUSINESS_DAY = 33
# A calendar of half months has two days of the month: the earlier, plus this times the later.
HALF_MONTH_BASE = 32
# Such a day may be moved by this many days, to avoid a weekend or a holiday.
LONGEST_SHIFT = 3

BUSINESS_DAYS_IN_WEEK = 5
# Weekdays are numbered from Monday, which is 0.
_FRIDAY = 4
_WEEKDAY_OF_DAY_ZERO = 3  # 1 January 1970 was a Thursday

_LONGEST_PERIOD = 366
# Decimal years are written with few digits (1949.08 for February), so a timestamp may be this
# much of a part away from its place.
_FRACTION_TOLERANCE = 0.2


class Unit(IntEnum):
    """What a calendar counts. The numbers are stored in model files and messages."""

    INDEX = 0  # whole numbers; also a series that came without timestamps
    INSTANT = 1  # microseconds of absolute time
    CLOCK = 2  # microseconds on the wall clock
    BUSINESS_DAY = 3
    MONTH = 4
    FRACTION = 5  # equal parts of a whole number, as in the decimal year 1949.25
    OPEN_TIME = 6  # the days or the slots of a day that `OpeningHours` leave open
    HALF_MONTH = 7


@dataclass(frozen=True)
class Calendar(Columnar):
    """The grids of many series, with an element of each array for each series.

    Observation t of a series falls on count ``start + t * step`` of its ``unit``.
    """

    unit: Array
    start: Array
    step: Array
    # For MONTH, the day rule; for HALF_MONTH, the two days; for FRACTION, the number of parts in
    # a whole; for OPEN_TIME, the packed hours; for INSTANT and CLOCK, 1 if the timestamps jitter.
    day: Array
    time_of_day: Array  # in microseconds, for units of days or months; for OPEN_TIME, the opening

    @classmethod
    def undated(cls, count: int) -> "Calendar":
        """Return the calendar of ``count`` series whose observations are numbered from 0."""
        return cls(
            unit=np.full(count, Unit.INDEX, np.int64),
            start=np.zeros(count, np.int64),
            step=np.ones(count, np.int64),
            day=np.zeros(count, np.int64),
            time_of_day=np.zeros(count, np.int64),
        )

    def shifted(self, steps: Array) -> "Calendar":
        """Return the same grids, each starting that many steps later."""
        return replace(self, start=self.start + steps * self.step)

    def periods(self) -> Array:
        """Return the length, in observations, of the season that each step suggests.

        The season is a year, a week, a day, an hour or a minute. The length is 1 where the step
        suggests none, or does not divide it.
        """
        timed = (self.unit == Unit.INSTANT) | (self.unit == Unit.CLOCK)
        # The first condition that holds gives the season, in the calendar's own unit.
        seasons: list[tuple[Array, Array | int]] = [
            (self.unit == Unit.MONTH, 12),
            (self.unit == Unit.BUSINESS_DAY, BUSINESS_DAYS_IN_WEEK),
            (self.unit == Unit.FRACTION, self.day),
            (self.unit == Unit.HALF_MONTH, 24),
            (self.unit == Unit.OPEN_TIME, _open_season(OpeningHours.unpacked(self.day))),
            (timed & (self.step >= WEEK), 52 * WEEK),
            (timed & (self.step >= DAY), WEEK),
            (timed & (self.step >= 5 * MINUTE), DAY),
            (timed & (self.step >= 10 * SECOND), HOUR),
            (timed & (self.step >= SECOND), MINUTE),
        ]
        conditions, lengths = zip(*seasons, strict=True)
        season = np.select(conditions, lengths, default=self.step)
        steps, remainder = np.divmod(season, self.step)
        return np.where(remainder == 0, np.clip(steps, 1, _LONGEST_PERIOD), 1)

    def timestamps(self, series: Array, times: Array) -> Array:
        """Return the timestamp of observation ``times[i]`` of ``series[i]``.

        The result holds floats if any of the series counts fractions.
        """
        unit = self.unit[series]
        day = self.day[series]
        counts = self.start[series] + times * self.step[series]
        fractional = unit == Unit.FRACTION
        if fractional.any():
            return counts / np.where(fractional, day, 1)

        stamps = counts  # in the units not converted below, a count is the timestamp itself
        business = unit == Unit.BUSINESS_DAY
        stamps[business] = _days_from_business_days(counts[business]) * DAY
        monthly = unit == Unit.MONTH
        stamps[monthly] = day_in_month(counts[monthly], day[monthly]) * DAY
        halved = unit == Unit.HALF_MONTH
        stamps[halved] = _days_from_half_months(counts[halved], day[halved]) * DAY
        is_open = unit == Unit.OPEN_TIME
        stamps[is_open] = OpeningHours.unpacked(day[is_open]).times(counts[is_open])
        return stamps + self.time_of_day[series]

    def counts(self, series: Array, wall: Array, absolute: Array) -> Array:
        """Return timestamps as counts of their series' unit.

        Dates are rounded down, and fractions to the nearest part.
        """
        if wall.dtype.kind == "f":
            return np.rint(self._in_parts(series, wall)).astype(np.int64)
        unit = self.unit[series]
        counts = np.where(unit == Unit.INSTANT, absolute, wall)
        business = unit == Unit.BUSINESS_DAY
        counts[business] = _business_days_from_days(wall[business] // DAY)
        monthly = unit == Unit.MONTH
        counts[monthly] = month_of(wall[monthly] // DAY)
        if self._has_uneven_units():
            uneven = np.flatnonzero(unit >= Unit.OPEN_TIME)
            counts[uneven] = self._uneven_counts(series[uneven], wall[uneven])[0]
        return counts

    def locate(self, series: Array, wall: Array, absolute: Array) -> tuple[Array, Array]:
        """Return each timestamp's place in its series, and whether it is on the grid at all."""
        counts = self.counts(series, wall, absolute)
        times, remainder = np.divmod(counts - self.start[series], self.step[series])
        on_grid = remainder == 0
        if wall.dtype.kind == "f":
            on_grid &= np.abs(self._in_parts(series, wall) - counts) < _FRACTION_TOLERANCE
        else:
            business = self.unit[series] == Unit.BUSINESS_DAY
            if business.any():
                on_grid &= ~business | is_weekday(wall // DAY)
            if self._has_uneven_units():
                uneven = np.flatnonzero(self.unit[series] >= Unit.OPEN_TIME)
                on_grid[uneven] &= self._uneven_counts(series[uneven], wall[uneven])[1]
        return times, on_grid

    def _has_uneven_units(self) -> bool:
        return bool((self.unit >= Unit.OPEN_TIME).any())

    def _uneven_counts(self, series: Array, wall: Array) -> tuple[Array, Array]:
        """Return counts of open times or half months, and whether each timestamp is on one."""
        counts = np.empty(len(series), np.int64)
        is_on_one = np.empty(len(series), bool)
        rule = self.day[series]
        halved = self.unit[series] == Unit.HALF_MONTH
        counts[halved], is_on_one[halved] = _half_months(wall[halved] // DAY, rule[halved])

        hours = OpeningHours.unpacked(rule[~halved])
        open_wall = wall[~halved]
        # Like business days, open days take a timestamp at any time of day.
        since_opening = np.where(
            hours.slot_length == DAY,
            open_wall - open_wall % DAY,
            open_wall - self.time_of_day[series[~halved]],
        )
        counts[~halved], is_on_one[~halved] = hours.counts(since_opening)
        return counts, is_on_one

    def _in_parts(self, series: Array, fractions: Array) -> Array:
        """Return fractional timestamps as numbers of parts, not yet rounded."""
        return fractions * np.maximum(self.day[series], 1)


def _open_season(hours: OpeningHours) -> Array:
    """Return the open days in a week or the open slots in a day; if too many, those in an hour."""
    in_hour, remainder = np.divmod(HOUR, np.maximum(hours.slot_length, 1))
    return np.select(
        [hours.slots == 1, hours.slots <= _LONGEST_PERIOD, remainder == 0],
        [hours.days_in_week, hours.slots, in_hour],
        default=1,
    )


# Below, ``days`` count from 1 January 1970, and ``months`` from that January.


def is_weekday(days: Array) -> Array:
    """Say which days lie between Monday and Friday."""
    return weekday_of(days) <= _FRIDAY


def month_of(days: Array) -> Array:
    """Return the month in which each day lies."""
    return _once_per_value(days, lambda day: day.astype("M8[D]").astype("M8[M]").astype(np.int64))


def day_in_month(months: Array, rule: Array | int) -> Array:
    """Return the day that a day rule picks in each month."""
    first = _first_day_of(months)
    last = _first_day_of(months + 1) - 1
    days = np.minimum(first + rule - 1, last)
    if np.any(rule > MONTH_END):
        days = np.where(rule == FIRST_BUSINESS_DAY, _business_day_on_or_after(first), days)
        days = np.where(rule == LAST_BUSINESS_DAY, _business_day_on_or_before(last), days)
    return days


def _days_from_half_months(half_months: Array, rule: Array) -> Array:
    months, half = np.divmod(half_months, 2)
    late, early = np.divmod(rule, HALF_MONTH_BASE)
    return day_in_month(months, np.where(half == 0, early, late))


def _half_months(days: Array, rule: Array) -> tuple[Array, Array]:
    """Return the half month that is nearest to each day, and whether it is near enough."""
    nearby = 2 * month_of(days) + np.arange(-1, 3)[:, None]
    distances = np.abs([_days_from_half_months(halves, rule) - days for halves in nearby])
    return nearby[0] + distances.argmin(axis=0), distances.min(axis=0) <= LONGEST_SHIFT


def _first_day_of(months: Array) -> Array:
    return _once_per_value(
        months, lambda month: month.astype("M8[M]").astype("M8[D]").astype(np.int64)
    )


def _once_per_value(values: Array, convert: Callable[[Array], Array]) -> Array:
    """Return ``convert(values)``, by way of a look-up table if that is less work.

    NumPy's calendar arithmetic is slow, and a panel repeats the same few dates many times.
    """
    if len(values) == 0 or np.ptp(values) > len(values):
        return convert(values)
    least = values.min()
    table = convert(np.arange(least, values.max() + 1))
    return table[values - least]


def weekday_of(days: Array) -> Array:
    return (days + _WEEKDAY_OF_DAY_ZERO) % 7


def _business_day_on_or_after(days: Array) -> Array:
    weekday = weekday_of(days)
    return np.where(weekday > _FRIDAY, days + 7 - weekday, days)


def _business_day_on_or_before(days: Array) -> Array:
    return days - np.maximum(weekday_of(days) - _FRIDAY, 0)


def _business_days_from_days(days: Array) -> Array:
    """Count business days from the Monday before day zero. A weekend counts as its Friday."""
    weeks, weekday = np.divmod(days + _WEEKDAY_OF_DAY_ZERO, 7)
    return BUSINESS_DAYS_IN_WEEK * weeks + np.minimum(weekday, _FRIDAY)


def _days_from_business_days(business_days: Array) -> Array:
    weeks, weekday = np.divmod(business_days, BUSINESS_DAYS_IN_WEEK)
    return 7 * weeks + weekday - _WEEKDAY_OF_DAY_ZERO
