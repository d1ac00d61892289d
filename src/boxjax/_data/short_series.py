"""Gives a series with too few rows to show its step the step of the panel."""

import numpy as np

from boxjax._base.columnar import Bools, Floats, Ints, overlay
from boxjax._data.calendars import DAY, MONTH_END, Calendar, Unit
from boxjax._data.frequencies import Frequency
from boxjax._data.row_statistics import all_in_row
from boxjax._data.stamps import Stamps

# So many rows show their own step if they leave no gap on it. With gaps it takes more: the step
# must be this unlikely for as many random rows on the panel's grid.
_FEWEST_WITHOUT_GAPS = 4
_MOST_CHANCE = 1e-4
# So many random dates may well lie in the same week of different months.
_MOST_LOOSELY_MONTHLY_BY_CHANCE = 7
# A step below a day with so many places for each row comes from jitter, which is snapped instead.
_SPARSEST = 10
_MONTH = 30.4 * DAY


def on_usual_grid(stamps: Stamps, calendar: Calendar, lengths: Ints) -> tuple[Calendar, Bools]:
    """Return the calendar with the panel's step where a coarser one is chance, and where that is.

    ``lengths`` are those of the series on ``calendar``.
    """
    count = stamps.wall.lengths
    is_changed = np.zeros(len(calendar), bool)
    usual = _usual_frequency(calendar, count >= _FEWEST_WITHOUT_GAPS, count > 1)
    if usual is None:
        return calendar, is_changed

    usual_duration = _durations(np.array([usual.unit]), np.array([usual.step]))
    ratio = _durations(calendar.unit, calendar.step) / usual_duration
    has_gaps = lengths > count
    is_likely = (count - 1) * np.log(ratio) < -np.log(_MOST_CHANCE)
    is_chance = (count < _FEWEST_WITHOUT_GAPS) | (has_gaps & is_likely)
    is_monthly = calendar.unit == Unit.MONTH
    # Chance does not put dates on the first or the last of each month, or all at one time of day.
    if usual.unit == Unit.MONTH:
        is_chance &= is_monthly & has_gaps
    elif usual_duration < DAY:
        is_chance &= (calendar.unit == usual.unit) & (lengths <= _SPARSEST * count)
    else:
        few = np.flatnonzero(is_monthly & (count <= _MOST_LOOSELY_MONTHLY_BY_CHANCE))
        is_exact = _is_exact(stamps.take(few), calendar.take(few))
        is_at_edge = np.isin(calendar.day[few], (1, MONTH_END))
        is_chance[few] &= ~(is_exact & is_at_edge)
        is_chance[few] |= ~is_exact & has_gaps[few]
    chosen = np.flatnonzero(is_chance & (ratio > 1) & (count > 1))
    if not len(chosen):
        return calendar, is_changed

    part = stamps.take(chosen)
    finer = part.calendar(usual)
    fitting = np.flatnonzero(part.placed(finer)[1])
    is_changed[chosen[fitting]] = True
    return overlay(calendar, chosen[fitting], finer.take(fitting)), is_changed


def _is_exact(stamps: Stamps, calendar: Calendar) -> Bools:
    """Say which series have the very timestamps of their grid."""
    times = stamps.placed(calendar)[0]
    on_grid = calendar.timestamps(times.owners, times.values)
    return all_in_row(times.like(on_grid == stamps.wall.values))


def _usual_frequency(calendar: Calendar, is_sure: Bools, has_step: Bools) -> Frequency | None:
    """The commonest step of the sure series, or without any, one that divides those of all."""
    if not is_sure.any():
        steps = calendar.step[has_step & (calendar.unit == Unit.CLOCK)]
        return Frequency(Unit.CLOCK, int(np.gcd.reduce(steps))) if len(steps) > 1 else None
    unit = np.bincount(calendar.unit[is_sure]).argmax()
    steps, tally = np.unique(calendar.step[is_sure & (calendar.unit == unit)], return_counts=True)
    return Frequency(Unit(int(unit)), int(steps[tally.argmax()]))


def _durations(unit: Ints, step: Ints) -> Floats:
    """Roughly how long each step is, in microseconds."""
    return step * np.select([unit == Unit.MONTH, unit == Unit.BUSINESS_DAY], [_MONTH, DAY], 1.0)
