"""Moves timestamps that are a little off a plain grid onto it.

Each way of snapping proposes a move for every timestamp, and says for which series the evidence
bears the proposal out.
"""

from dataclasses import dataclass

import numpy as np

from boxjax._base.columnar import Bools, Floats, Ints, Ragged
from boxjax._data import row_statistics as rows
from boxjax._data.calendars import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    WEEK,
    Calendar,
    Unit,
    day_in_month,
    month_of,
)
from boxjax._data.grid_inference import LEAST_PLAIN_SHARE, usual_day_rule
from boxjax._data.opening_hours import OpeningHours
from boxjax._data.stamps import Stamps

_MILLISECOND = SECOND // 1000
_SIXTIETHS = np.array([1, 2, 5, 10, 15, 20, 30])
# The steps that people choose, at which a series with jitter is presumed to aim.
_ROUND_STEPS = np.concatenate(
    [
        np.array([1, 2, 5, 10, 20, 50, 100, 200, 250, 500]) * _MILLISECOND,
        _SIXTIETHS * SECOND,
        _SIXTIETHS * MINUTE,
        np.array([1, 2, 3, 4, 6, 8, 12]) * HOUR,
        [DAY, WEEK],
    ]
)
# With up to half of the rows missing, the gap at this quantile is still a single step.
_STEP_QUANTILE = 0.3
# Jitter keeps this share of the timestamps within this part of a step from their places.
_MOST = 0.9
_WIDEST_JITTER = 0.25
# Readings at any time of consecutive days are mostly further apart than this.
_SHORTEST_DAILY_GAP = 15 * HOUR
# A timestamp this near to the usual time of day belongs to it, even across midnight.
_NEAR_USUAL_TIME = 3 * HOUR
_FEWEST_FOR_DAILY_READINGS = 4
# A date this near to the usual day of another month belongs to that month.
_NEAR_USUAL_DAY = 7
_SHORTEST_MONTH = 28
_DAYS_IN_MONTH = 30


@dataclass(frozen=True)
class Snap:
    """A proposal for the timestamps of some series."""

    moves: Ints  # for each timestamp
    is_supported: Bools  # for each series


def to_usual_time_of_day(stamps: Stamps) -> Snap:
    """Put readings that come at most once a day at one time of day."""
    wall = stamps.wall
    owners = wall.owners
    time_of_day = wall.like(wall.values % DAY)
    day = np.full(len(wall), DAY)
    centre, spread = _phase_and_spread(wall, day)
    is_clustered = spread <= _NEAR_USUAL_TIME
    middle = rows.quantile(time_of_day, 0.5)
    usual = np.where(is_clustered, centre, middle - middle % HOUR)
    usual = np.where(follows_daylight_saving(wall), rows.last(time_of_day), usual)

    drift = _signed_remainder(wall.values - usual[owners], DAY)
    is_near = is_clustered[owners] & (np.abs(drift) <= _NEAR_USUAL_TIME)
    moves = np.where(is_near, -drift, usual[owners] - time_of_day.values)

    gaps = rows.inner_gaps(wall)
    step = rows.quantile(gaps, _STEP_QUANTILE)
    keeps_step = rows.share_in_row(gaps, gaps.values == step[gaps.owners]) >= 0.5
    has_other_step = keeps_step & (step % DAY != 0) & ~is_clustered
    is_daily = (step >= _SHORTEST_DAILY_GAP) & ~has_other_step
    has_enough = is_clustered | (wall.lengths >= _FEWEST_FOR_DAILY_READINGS)
    return Snap(moves, is_daily & has_enough & _seldom_collide(wall, moves))


def follows_daylight_saving(wall: Ragged) -> Bools:
    """Say which series are at two times of day, an hour apart, and keep to each for a while."""
    drift = wall.like(_signed_remainder(wall.values - rows.last(wall)[wall.owners], DAY))
    is_whole = rows.all_in_row(wall.like(drift.values % HOUR == 0))
    width = drift.reduce(np.maximum, 0) - drift.reduce(np.minimum, 0)
    changes = rows.count_in_row(wall, rows.gaps_of(drift).values != 0)
    half_years = rows.span_of(wall) // (26 * WEEK)
    at_last_time = rows.count_in_row(wall, drift.values == 0)
    has_lone_stray = np.minimum(at_last_time, wall.lengths - at_last_time) < 2
    return is_whole & (width == HOUR) & (changes <= half_years + 2) & ~has_lone_stray


def to_usual_day_of_month(stamps: Stamps, most_chance: float) -> Snap:
    """Put the strays of a monthly, quarterly or yearly series on the day that the others have."""
    days = stamps.wall.like(stamps.wall.values // DAY)
    owners = days.owners
    months = month_of(days.values)
    rule = usual_day_rule(days)[0][owners]

    moves = day_in_month(months, rule) - days.values
    for neighbour in (months - 1, months + 1):
        to_neighbour = day_in_month(neighbour, rule) - days.values
        moves = np.where(np.abs(to_neighbour) <= _NEAR_USUAL_DAY, to_neighbour, moves)
    is_monthly = rows.quantile(rows.inner_gaps(days), 0.5) >= _SHORTEST_MONTH
    are_strays = _are_strays(days, moves, np.full(len(days), _DAYS_IN_MONTH), most_chance)
    return Snap(moves * DAY, is_monthly & are_strays & rows.is_constant(_times_of_day(stamps)))


def to_round_step(stamps: Stamps, most_chance: float) -> Snap:
    """Put strays, or timestamps that all jitter, on a step such as 30 seconds or a week."""
    gap = np.maximum(rows.quantile(rows.inner_gaps(stamps.wall), _STEP_QUANTILE), 1)
    borders = np.sqrt(_ROUND_STEPS[:-1] * _ROUND_STEPS[1:].astype(float))
    return _to_step(stamps, _ROUND_STEPS[np.searchsorted(borders, gap)], most_chance, True)


def to_usual_step(stamps: Stamps, most_chance: float) -> Snap:
    """Put strays on whatever step the other timestamps keep exactly."""
    gap = np.maximum(rows.quantile(rows.inner_gaps(stamps.wall), _STEP_QUANTILE), 1)
    return _to_step(stamps, gap, most_chance, False)


def moves_onto(calendar: Calendar, series: Ints, wall: Ints, absolute: Ints) -> Ints:
    """Return how far to move later timestamps to treat them as those of the fit were treated.

    A series that was snapped takes jitter again. One of whole days takes the hour by which
    daylight saving moves a local time that is given in UTC.
    """
    is_timed = np.isin(calendar.unit, (Unit.INSTANT, Unit.CLOCK))
    is_open = calendar.unit == Unit.OPEN_TIME
    is_dated = ~np.isin(calendar.unit, (Unit.INDEX, Unit.FRACTION))
    hours = OpeningHours.unpacked(calendar.day)
    step = np.select([is_timed, is_open], [calendar.step, hours.slot_length], default=DAY)
    is_loose = np.select([is_timed, is_open], [calendar.day, hours.is_loose], default=0) > 0
    in_days = is_dated & (step % DAY == 0)
    cycle = np.where(in_days, DAY, step)
    origin = np.where(is_timed, calendar.start, calendar.time_of_day) % cycle

    clock = np.where((calendar.unit == Unit.INSTANT)[series], absolute, wall)
    drift = _signed_remainder(clock - origin[series], cycle[series])
    if not drift.any():
        return drift
    reach = np.where(in_days, _NEAR_USUAL_TIME, (step * _WIDEST_JITTER).astype(np.int64))
    is_jitter = is_loose[series] & (np.abs(drift) <= reach[series])
    # These units take any time of day, so only a move across midnight changes anything.
    takes_any_time = in_days & ~is_timed
    is_early = takes_any_time[series] & (np.abs(drift) <= HOUR)
    is_daylight_saving = in_days[series] & (np.abs(drift) == HOUR)
    return np.select(
        [is_jitter | is_early | is_daylight_saving, (is_loose & in_days)[series]],
        [-drift, origin[series] - clock % DAY],
        default=0,
    )


def _to_step(stamps: Stamps, step: Ints, most_chance: float, takes_jitter: bool) -> Snap:
    owners = stamps.wall.owners
    clock = stamps.wall.like(
        np.where(step[owners] < DAY, stamps.absolute.values, stamps.wall.values)
    )
    phase, spread = _phase_and_spread(clock, step)
    moves = -_signed_remainder(clock.values - phase[owners], step[owners])

    resolution = np.maximum(rows.common_step(clock), 1)
    is_supported = _are_strays(clock, moves, step / resolution, most_chance)
    if takes_jitter:
        # The step and the phase were chosen to fit, which uses up two of the timestamps.
        width = np.minimum((2 * spread + resolution) / step, 1)
        chance = width ** np.maximum(_MOST * clock.lengths - 2, 0)
        is_narrow = (spread > 0) & (spread <= _WIDEST_JITTER * step)
        is_supported |= is_narrow & (chance < most_chance) & _seldom_collide(clock, moves)

    gaps = rows.inner_gaps(clock.like(clock.values + moves))
    is_filled = rows.share_in_row(gaps, gaps.values == step[gaps.owners]) >= _STEP_QUANTILE
    return Snap(moves, is_supported & is_filled & (step > resolution))


def _are_strays(times: Ragged, moves: Ints, places_in_step: Floats, most_chance: float) -> Bools:
    """Say in which series the timestamps that would move are few, and no pattern of their own."""
    count = times.lengths
    strays = rows.count_in_row(times, moves != 0)
    are_few = count - strays >= LEAST_PLAIN_SHARE * count
    # A bound on the chance that so many random timestamps fall on one grid.
    log_choices = strays * np.log(np.e * count / np.maximum(strays, 1))
    log_chance = log_choices - (count - strays - 1) * np.log(places_in_step)
    # Strays at the end that are all off alike mean that the grid itself has moved.
    is_as_before = (rows.gaps_of(times.like(moves)).values == 0) & (moves != 0)
    has_moved = rows.last(times.like(is_as_before))
    return are_few & (log_chance < np.log(most_chance)) & ~has_moved


def _seldom_collide(times: Ragged, moves: Ints) -> Bools:
    gaps = rows.inner_gaps(times.like(times.values + moves))
    return rows.share_in_row(gaps, gaps.values > 0) >= _MOST


def _phase_and_spread(times: Ragged, step: Ints) -> tuple[Ints, Ints]:
    """Return where in a step each series' timestamps fall, and how far from that most of them are.

    The phase is the roundest time that the jitter allows: the full hour, if all are a bit late.
    """
    owners = times.owners
    angles = 2 * np.pi * (times.values % step[owners]) / step[owners]
    mean_angle = np.angle(times.like(np.exp(1j * angles)).reduce(np.add, 0))
    mean = (mean_angle / (2 * np.pi) * step).astype(np.int64)
    offsets = times.like(_signed_remainder(times.values - mean[owners], step[owners]))
    median = mean + rows.quantile(offsets, 0.5)
    distances = np.abs(_signed_remainder(times.values - median[owners], step[owners]))
    spread = rows.quantile(times.like(distances), _MOST)

    is_exact = rows.share_in_row(times, distances == 0) > 0.5
    phase = median
    for unit in (SECOND, MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, np.minimum(step, DAY)):
        off_round = _signed_remainder(median, unit)
        is_within_jitter = np.abs(off_round) <= np.minimum(2 * spread, step // 8)
        phase = np.where(is_within_jitter & ~is_exact & (unit <= step), median - off_round, phase)
    return phase % step, spread


def _times_of_day(stamps: Stamps) -> Ragged:
    return stamps.wall.like(stamps.wall.values % DAY)


def _signed_remainder(values: Ints, step: Ints | int) -> Ints:
    """Return the distance from the nearest multiple of the step."""
    return (values + step // 2) % step - step // 2
