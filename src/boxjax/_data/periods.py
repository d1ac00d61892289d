"""The periods that rows are rolled up into, and which of them an input covers in full."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boxjax._base.columnar import Ints
from boxjax._data.calendars import DAY, WEEK, Unit, day_in_month, month_of
from boxjax._data.frequencies import Frequency

_FIRST_MONDAY = 4 * DAY  # of 1970
_FRIDAY = 4
_ALL_WEEKDAYS = 0b1111111
# A weekday without rows is taken for closed only if the input has at least this many days.
_DAYS_THAT_SHOW_CLOSING = 21
_SHORTEST_MONTHLY_GAP = 25  # days
_FEWEST_TO_COMPARE = 2  # whole days or periods, that show when rows usually begin and end


class Rhythm(NamedTuple):
    """What a rolled-up input showed of itself. Models keep it, since an update shows too little."""

    origin: int  # the start of its first period
    open_weekdays: int  # a bit for each, from Monday
    days_between_rows: int
    months_between_rows: int  # 0 unless the rows are monthly or coarser


@dataclass(frozen=True)
class Periods:
    """Consecutive periods, numbered from the one that starts at ``origin``.

    Times are microseconds: absolute ones for periods below a day, and else on the wall clock.
    """

    frequency: Frequency
    origin: int

    @classmethod
    def starting_at(cls, frequency: Frequency, first: int, utc_offset: int) -> "Periods":
        """As pandas has them: counted from the day, week or month of the ``first`` time."""
        if frequency.unit == Unit.INSTANT:
            return cls(frequency, (first + utc_offset) // DAY * DAY - utc_offset)
        if frequency.unit == Unit.MONTH:
            month = _month(first)
            month -= (month - frequency.opens_on) % frequency.single_step
            return cls(frequency, _start_of_month(month))
        if frequency.single_step == WEEK:
            return cls(frequency, first - (first - _FIRST_MONDAY - frequency.opens_on * DAY) % WEEK)
        return cls(frequency, first // DAY * DAY)

    def number_of(self, times: Ints) -> Ints:
        """The period that each time lies in."""
        if self.frequency.unit == Unit.MONTH:
            return (month_of(times // DAY) - _month(self.origin)) // self.frequency.step
        if self.frequency.unit == Unit.BUSINESS_DAY:
            # A weekend belongs to its Friday.
            days = times // DAY - np.maximum(_weekday(times // DAY) - _FRIDAY, 0)
            first = np.busday_offset(np.datetime64(self.origin // DAY, "D"), 0, "backward")
            return np.busday_count(first, days.astype("M8[D]")) // self.frequency.step
        return (times - self.origin) // self.frequency.step

    def start_of(self, numbers: Ints) -> Ints:
        steps = numbers * self.frequency.step
        if self.frequency.unit == Unit.MONTH:
            return day_in_month(_month(self.origin) + steps, 1) * DAY
        if self.frequency.unit == Unit.BUSINESS_DAY:
            days = np.busday_offset(np.datetime64(self.origin // DAY, "D"), steps, "backward")
            return days.astype(np.int64) * DAY
        return self.origin + steps

    def date_of(self, numbers: Ints) -> Ints:
        """The timestamp that stands for each period."""
        if self.frequency.is_named_by_end:
            return self.start_of(numbers + 1) - DAY
        return self.start_of(numbers)

    def around(self, time: int) -> tuple[int, int, int]:
        """The number of the period that holds a time, its start, and the start of the next."""
        number = self.number_of(np.array([time]))
        return number.item(), self.start_of(number).item(), self.start_of(number + 1).item()


def rhythm_of(marks: Ints, periods: Periods) -> Rhythm:
    """``marks`` are as in `Extent`."""
    days = np.unique(marks // DAY)
    gaps = np.diff(days)
    open_weekdays = _ALL_WEEKDAYS
    if days[-1] - days[0] >= _DAYS_THAT_SHOW_CLOSING:
        open_weekdays = int(np.bitwise_or.reduce(1 << _weekday(days)))
    shows_a_step = len(gaps) >= _FEWEST_TO_COMPARE
    is_monthly = shows_a_step and gaps.min() >= _SHORTEST_MONTHLY_GAP
    return Rhythm(
        origin=periods.origin,
        open_weekdays=open_weekdays,
        days_between_rows=int(np.gcd.reduce(gaps)) if shows_a_step else 1,
        months_between_rows=int(np.gcd.reduce(np.diff(month_of(days)))) if is_monthly else 0,
    )


def covered(marks: Ints, periods: Periods, rhythm: Rhythm, end: int | None) -> tuple[int, int]:
    """The numbers of the first and the last period that the input covers in full.

    Args:
        marks: As in `Extent`.
        periods, rhythm: Those of the input.
        end: The last moment that the user says it covers.
    """
    first = marks[0].item()
    last = marks[-1].item()
    first_number, first_start, _ = periods.around(first)
    last_number, _, last_end = periods.around(last)
    is_below_a_day = periods.frequency.unit == Unit.INSTANT
    starts_late, ends_early = _unusual_edges(marks, periods if is_below_a_day else None)
    if not is_below_a_day:
        first_day = first // DAY
        last_day = last // DAY
        days_before = np.arange(first_day - 1, first_start // DAY - 1, -1)
        days_after = np.arange(last_day + 1, last_end // DAY)
        starts_late |= _expects_rows(days_before, first_day, rhythm)
        ends_early |= _expects_rows(days_after, last_day, rhythm)

    if end is not None and end >= last:
        end_number, _, next_start = periods.around(end)
        is_cut_short = end + 1 < next_start
        if not is_below_a_day and (end + 1) % DAY == 0:
            days_left = np.arange(end // DAY + 1, next_start // DAY)
            is_cut_short = _expects_rows(days_left, last // DAY, rhythm)
        return first_number + starts_late, end_number - is_cut_short
    return first_number + starts_late, last_number - ends_early


def _expects_rows(days: Ints, seen: int, rhythm: Rhythm) -> bool:
    """Whether the input would have rows on any of these days, going by one that has some."""
    if rhythm.months_between_rows:
        months_away = month_of(days) - _month(seen * DAY)
        return bool(((months_away != 0) & (months_away % rhythm.months_between_rows == 0)).any())
    is_due = (days - seen) % rhythm.days_between_rows == 0
    is_open = rhythm.open_weekdays >> _weekday(days) & 1 == 1
    return bool((is_due & is_open).any())


def _unusual_edges(marks: Ints, periods: Periods | None) -> tuple[bool, bool]:
    """Whether the first period (or day) begins unusually late, and the last ends unusually early.

    Receipts come at any time, so this goes by the others. Beyond the most extreme of them there is
    a margin, which is as wide as they vary: none for readings at regular times.
    """
    origin, step = (0, DAY) if periods is None else (periods.origin, periods.frequency.step)
    numbers, into = np.divmod(marks - origin, step)
    opens = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
    closes = np.append(opens[1:], len(marks)) - 1
    if len(opens) < _FEWEST_TO_COMPARE + 1:
        return False, False

    def is_unusual(own: int, others: Ints) -> bool:
        return bool(own > 2 * others.max() - np.median(others))

    waits = into[opens]
    remainders = step - into[closes]
    return is_unusual(waits[0], waits[1:]), is_unusual(remainders[-1], remainders[:-1])


def _weekday(days: Ints) -> Ints:
    return (days - _FIRST_MONDAY // DAY) % 7


def _month(time: int) -> int:
    return month_of(np.array([time // DAY])).item()


def _start_of_month(month: int) -> int:
    return day_in_month(np.array([month]), 1).item() * DAY
