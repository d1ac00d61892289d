"""Finds the weekdays and the hours in which a series never has a row, and half months."""

from dataclasses import dataclass, replace

import numpy as np

from boxjax._base.columnar import Bools, Floats, Ints, Ragged
from boxjax._data import row_statistics as rows
from boxjax._data.calendars import (
    DAY,
    HALF_MONTH_BASE,
    LONGEST_SHIFT,
    MINUTE,
    MONTH_END,
    Calendar,
    Unit,
    day_in_month,
    month_of,
    weekday_of,
)
from boxjax._data.opening_hours import EVERY_DAY, MONDAY_TO_FRIDAY, OpeningHours
from boxjax._data.stamps import Stamps

# A time is closed if rows that are missing at random would this seldom leave it empty. A series
# that lacks no other row needs less, since nothing in it suggests that rows go missing.
_MOST_CHANCE = 1e-5
_MOST_CHANCE_IF_COMPLETE = 1e-3
# A day has many stretches of hours that chance could leave empty, so each needs more evidence.
_STRETCHES_IN_DAY = 1000
_FEWEST_DAYS_FOR_HOURS = 3
# A weekday or a slot with at most this share of the rows of the busiest one is neither plainly
# open nor closed. It takes this many rows at the busiest to tell that from chance.
_RARE_SHARE = 0.125
_FEWEST_TO_SHOW_RARE = 16
# A single row on a weekday shows after so many weeks, if the other days are this well filled.
_FEWEST_WEEKS_TO_SHOW_LONE = 4
_LEAST_FILL_BESIDE_LONE = 0.9

_FEWEST_FOR_HALF_MONTHS = 6
# The two days of the month are about half a month apart, in days.
_HALF_MONTH_GAPS = 13, 17
# Pay days avoid weekends and holidays: so many of them may be off their days.
_MOST_SHIFTED_SHARE = 0.4


@dataclass(frozen=True)
class Closures:
    """What `find_closures` makes of each series."""

    calendar: Calendar
    is_supported: Bools
    has_rare_time: Bools  # it would be closed at some time, but for a few rows
    rare_stamp: Ints  # the first of those


def slot_lengths(calendar: Calendar) -> Ints:
    """The step of each grid from which closed times could be taken out, and 0 for the others."""
    is_timed = np.isin(calendar.unit, (Unit.INSTANT, Unit.CLOCK))
    fits_day = is_timed & (DAY % calendar.step == 0) & (calendar.step % MINUTE == 0)
    is_business = (calendar.unit == Unit.BUSINESS_DAY) & (calendar.step == 1)
    return np.select([fits_day, is_business], [calendar.step, DAY], default=0)


def find_closures(stamps: Stamps, regular: Calendar, lengths: Ints) -> Closures:
    """Take the closed times out of ``regular`` grids, on which the series have these lengths."""
    wall = stamps.wall
    slot = slot_lengths(regular)
    hours, opening, is_rare_slot = _daily_hours(wall, slot)
    days = wall.like((wall.values - opening[wall.owners]) // DAY)
    is_new_day = (rows.gaps_of(days).values > 0) | (days.places == 0)
    open_days = rows.where(days, is_new_day)
    is_business = regular.unit == Unit.BUSINESS_DAY
    days_spanned = np.where(is_business, lengths, rows.span_of(days) + 1)
    weekdays, is_rare_weekday = _open_weekdays(open_days, days_spanned)

    hours = _without_chance_pause(hours, open_days.lengths, wall.lengths)
    hours = replace(hours, weekdays=weekdays)
    calendar = _open_calendar(wall, hours, opening)
    times, fits = stamps.placed(calendar)
    open_length = rows.last(times) + 1
    # On the wall clock, the hour that daylight saving repeats would be two rows for one slot.
    fits &= rows.inner_gaps(times).reduce(np.minimum, 1) > 0

    has_closed_days = weekdays != EVERY_DAY
    has_closed_hours = hours.slots * slot < DAY
    cells = np.minimum(open_days.lengths * (DAY // slot), lengths)
    closed_cells = (open_days.lengths - 1) * (DAY // slot - hours.slots)
    are_hours_shown = _is_no_chance(cells, wall.lengths, closed_cells, _STRETCHES_IN_DAY)
    are_hours_shown &= open_days.lengths >= _FEWEST_DAYS_FOR_HOURS
    is_closed = np.where(has_closed_hours, are_hours_shown, has_closed_days)

    is_rare = is_rare_slot | is_rare_weekday[wall.owners, weekday_of(days.values)]
    has_rare_time = rows.count_in_row(wall, is_rare) > 0
    is_supported = fits & is_closed & (open_length < lengths)
    return Closures(calendar, is_supported, has_rare_time, rows.first_where(wall, is_rare))


def find_half_months(stamps: Stamps) -> tuple[Calendar, Ints, Bools]:
    """Return a grid of two days a month, each timestamp's move onto it, and where it holds."""
    wall = stamps.wall
    owners = wall.owners
    days = wall.values // DAY
    months = month_of(days)
    is_month_end = days == day_in_month(months, MONTH_END)
    day_of_month = wall.like(np.where(is_month_end, MONTH_END, days - day_in_month(months, 1) + 1))
    early, late = _two_commonest(day_of_month)

    nearby = [(0, early), (0, late), (-1, late), (1, early)]
    options = np.array([day_in_month(months + by, rule[owners]) - days for by, rule in nearby])
    moves = np.choose(np.abs(options).argmin(axis=0), options)
    gaps = rows.inner_gaps(wall.like(days + moves))
    shortest, longest = _HALF_MONTH_GAPS
    holds = (
        (wall.lengths >= _FEWEST_FOR_HALF_MONTHS)
        & (late - early >= shortest)
        & (late - early <= longest)
        & (rows.share_in_row(wall, moves != 0) <= _MOST_SHIFTED_SHARE)
        & (wall.like(np.abs(moves)).reduce(np.maximum, 0) <= LONGEST_SHIFT)
        & (gaps.reduce(np.minimum, 0) > 0)
        & (rows.share_in_row(gaps, gaps.values <= longest + 1) >= _MOST_SHIFTED_SHARE)
        & rows.is_constant(wall.like(wall.values % DAY))
    )
    calendar = replace(
        Calendar.undated(len(wall)),
        unit=np.full(len(wall), Unit.HALF_MONTH, np.int64),
        day=early + HALF_MONTH_BASE * late,
        time_of_day=rows.last(wall) % DAY,
    )
    firsts = rows.first(wall.like(wall.values + moves * DAY))
    return _starting_at(calendar, firsts), moves * DAY, holds


def _two_commonest(day_of_month: Ragged) -> tuple[Ints, Ints]:
    """Return each series' two commonest days of the month, the earlier one first."""
    cells = day_of_month.owners * HALF_MONTH_BASE + day_of_month.values
    tally = np.bincount(cells, minlength=len(day_of_month) * HALF_MONTH_BASE)
    commonest = np.argsort(tally.reshape(-1, HALF_MONTH_BASE), axis=1, kind="stable")[:, -2:]
    return commonest.min(axis=1), commonest.max(axis=1)


def _daily_hours(wall: Ragged, slot: Ints) -> tuple[OpeningHours, Ints, Bools]:
    """Return the slots of a day that have rows, when the first begins, and the rows in rare ones.

    The longest stretch without rows is the night, and the longest of the others is a break.
    """
    keys = wall.owners * DAY + wall.values % DAY
    distinct, tally = np.unique(keys, return_counts=True)
    used = Ragged.of(distinct % DAY, np.bincount(distinct // DAY, minlength=len(wall)))
    owners = used.owners
    waits = rows.gaps_of(used)
    waits.values[used.starts] = DAY - rows.span_of(used)
    night = waits.reduce(np.maximum, 0)
    opening = rows.first_where(used, waits.values == night[owners])

    since_opening = used.like((used.values - opening[owners]) % DAY)
    daytime_waits = used.like(np.where(since_opening.values > 0, waits.values, 0))
    longest_wait = daytime_waits.reduce(np.maximum, 0)
    reopening = rows.first_where(since_opening, daytime_waits.values == longest_wait[owners])
    pause = np.maximum(longest_wait // slot - 1, 0)
    hours = OpeningHours(
        weekdays=np.full(len(wall), EVERY_DAY),
        minutes=slot // MINUTE,
        slots=(DAY - night) // slot + 1 - pause,
        pause_at=np.where(pause > 0, reopening // slot - pause, 0),
        pause=pause,
        is_loose=np.zeros(len(wall), np.int64),
    )
    is_rare = _is_rare(tally, used.like(tally).reduce(np.maximum, 0)[owners])
    is_rare_row = np.isin(keys, distinct[is_rare]) if is_rare.any() else np.zeros(len(keys), bool)
    return hours, opening, is_rare_row


def _without_chance_pause(hours: OpeningHours, day_counts: Ints, row_counts: Ints) -> OpeningHours:
    slots_with_pause = hours.slots + hours.pause
    cells = np.maximum(day_counts * slots_with_pause, row_counts)
    is_shown = _is_no_chance(cells, row_counts, day_counts * hours.pause, _STRETCHES_IN_DAY)
    return replace(
        hours,
        slots=np.where(is_shown, hours.slots, slots_with_pause),
        pause_at=np.where(is_shown, hours.pause_at, 0),
        pause=np.where(is_shown, hours.pause, 0),
    )


def _open_weekdays(days: Ragged, days_spanned: Ints) -> tuple[Ints, Bools]:
    """Return each series' set of open weekdays, and its rare ones as a mask (series, 7)."""
    cells = days.owners * 7 + weekday_of(days.values)
    tally = np.bincount(cells, minlength=7 * len(days)).reshape(-1, 7)
    weekdays = (tally > 0) @ (1 << np.arange(7))

    weeks, further_days = np.divmod(rows.span_of(days) + 1, 7)
    after_first = (np.arange(7) - weekday_of(rows.first(days))[:, None]) % 7
    occurrences = weeks[:, None] + (after_first < further_days[:, None])
    open_count = (occurrences * (tally > 0)).sum(axis=1)
    is_shown = _is_no_chance(days_spanned, days.lengths, days_spanned - open_count)
    # The working week is common enough to be believed after one weekend.
    is_shown |= (weekdays == MONDAY_TO_FRIDAY) & (days.lengths == open_count) & (weeks > 0)
    is_rare = _is_rare(tally, tally.max(axis=1, keepdims=True))
    is_lone = (tally == 1) & (occurrences >= _FEWEST_WEEKS_TO_SHOW_LONE)
    missed = ((occurrences - 1) * is_lone).sum(axis=1)
    lacks_little = days.lengths >= _LEAST_FILL_BESIDE_LONE * (open_count - missed)
    lacks_little &= tally.max(axis=1) >= _FEWEST_WEEKS_TO_SHOW_LONE
    is_rare |= is_lone & (lacks_little & _is_no_chance(open_count, days.lengths, missed))[:, None]
    return np.where(is_shown, weekdays, EVERY_DAY), is_rare


def _is_rare(tally: Ints, busiest: Ints) -> Bools:
    return (tally > 0) & (tally <= _RARE_SHARE * busiest) & (busiest >= _FEWEST_TO_SHOW_RARE)


def _is_no_chance(cells: Ints, filled: Ints, closed: Ints, tries: int = 1) -> Bools:
    """Say where rows that are spread at random over the cells would hardly miss all closed ones."""
    empty = np.maximum(cells - filled, 0)
    closed = np.clip(closed, 0, empty)
    log_chance = _log_falling(empty, closed) - _log_falling(cells, closed)
    most_chance = np.where(empty == closed, _MOST_CHANCE_IF_COMPLETE, _MOST_CHANCE / tries)
    return log_chance < np.log(most_chance)


def _log_falling(top: Ints, factors: Ints) -> Floats:
    """Return the logarithm of top (top - 1) ..., with so many factors, by Stirling's formula."""

    def log_factorial(n: Ints) -> Floats:
        return (n + 0.5) * np.log(n + 1) - n + 1 / (12 * (n + 1))

    return log_factorial(top) - log_factorial(top - factors)


def _open_calendar(wall: Ragged, hours: OpeningHours, opening: Ints) -> Calendar:
    calendar = replace(
        Calendar.undated(len(wall)),
        unit=np.full(len(wall), Unit.OPEN_TIME, np.int64),
        day=hours.packed(),
        time_of_day=opening,
    )
    return _starting_at(calendar, rows.first(wall))


def _starting_at(calendar: Calendar, wall: Ints) -> Calendar:
    return replace(calendar, start=calendar.counts(np.arange(len(calendar)), wall, wall))
