"""A second look at the series whose coarsest regular grid has gaps.

Such a grid may be a wrong guess. In turn, timestamps are snapped to a plain grid, closed times
are taken out, and what is still mostly gaps gets a note or fails.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boxjax._base.columnar import Bools, Columnar, Ints, Ragged, Texts, overlay, texts
from boxjax._data import closed_times, snapping
from boxjax._data import row_statistics as rows
from boxjax._data.calendars import DAY, WEEK, Calendar, Unit
from boxjax._data.frequencies import Frequency
from boxjax._data.opening_hours import OpeningHours
from boxjax._data.stamps import Stamps, joined_notes, spelled, worded
from boxjax._data.table_options import TableOptions

# With half of the rows missing, half of the gaps are still one step. Far fewer raise a doubt.
_LEAST_SHARE_OF_SINGLE_STEPS = 0.3
_FEWEST_TO_SNAP = 3
# A grid of days or more that is this well filled has no closed weekday, nor any other fault.
_PLAINLY_FILLED = 0.92
# How often random dates may pass for a plain grid with strays. With absent="zero", random dates
# are just what the user expects.
_MOST_CHANCE = {"gap": 0.05, "zero": 1e-6}
# Dates are uneven, rather than sparse, if this share of their gaps is within this factor of the
# usual gap, which is this many steps or more, and there are this many dates.
_SHARE_OF_LIKE_GAPS = 0.75
_LIKE_GAP_FACTOR = 1.35
_SHORTEST_UNEVEN_GAP = 3
# One stray changes two gaps. In a series too short to snap, it shows if so many others are equal.
# Gaps of only two steps are often equal by chance.
_GAPS_AT_A_STRAY = 2
_FEWEST_EQUAL_GAPS = 2
_FEWEST_EQUAL_SHORT_GAPS = 5
_FEWEST_FOR_UNEVEN = {"gap": 7, "zero": 12}
# A series is sparse if it fills less than this share of its grid, or is this many standard
# deviations short of filling half.
_LEAST_FILL = 0.25
_DEVIATIONS_BELOW_HALF = 3
_FEWEST_AROUND_A_STRETCH = 6
# A first or last row is far off if the gap beside it is more than this share of the grid.
_FAR_SHARE = 0.65
# Up to so many rows that fill under half of their grid may be on weekdays, or an even number of
# days apart, by chance.
_MOST_ON_WEEKDAYS_BY_CHANCE = 40
_MOST_ON_A_STEP_BY_CHANCE = 20
_MOST_ON_WEEKS_BY_CHANCE = 4

_SNAPPED_ONE = "the timestamp {0} is off the step of the others, and was taken as {1}"
_SNAPPED_MANY = (
    "{2:,} timestamps are off the series' step, and were moved onto it, such as {0} to {1}"
)
_DAYLIGHT_SAVING = (
    "the timestamps move by an hour with daylight saving, so {0} was taken as {1}, and forecasts "
    "keep that time of day; give the timestamps their local time zone to get local dates"
)
_NO_PLACE = (
    "the timestamp {} is off the step of the others, and its place is taken; correct it or remove "
    "its row, or if it is right, state the step with freq"
)
_RARE_TIME = (
    "the series is nearly always closed at the weekday or hour of {}, which stays in the calendar "
    "as gaps; remove such rows to have forecasts for open times only"
)
_UNEVEN = (
    "the dates are uneven, as from {} to {}, and fit no known calendar; correct them, or sort the "
    "rows by date and number them with time_col=None, giving the rows in a season as period; "
    'if they are merely sparse, state freq, and absent="zero" if no row means zero'
)
_SPARSE = (
    "only {:,} of the {:,} steps from {} to {} have a row, and the others are taken as gaps; state "
    'the step with freq, and add absent="zero" if no row means zero'
)
_ODD_GAP = (
    "the step from {} to {} is unlike the others, so the grid is finer than most rows; correct "
    'the date, or state the step with freq, and add absent="zero" if no row means zero'
)
_FAR_OFF = "the timestamp {} is far from all the others; correct it if it is mistyped"


@dataclass(frozen=True)
class Review(Columnar):
    """Some series with their grids, and what is to be said about those."""

    stamps: Stamps  # after snapping
    calendar: Calendar
    problems: Texts
    notes: Texts
    is_loose: Bools  # whether later timestamps must be expected off the grid too

    @cached_property
    def times(self) -> Ragged:
        return self.stamps.placed(self.calendar)[0]

    def revised(self, is_chosen: Bools, revise: Callable[["Review"], "Review"]) -> "Review":
        """Revise the chosen series, but for those that have failed."""
        chosen = np.flatnonzero(is_chosen & (self.problems == ""))
        if not len(chosen):
            return self
        if len(chosen) == len(self):
            return revise(self)
        return overlay(self, chosen, revise(self.take(chosen)))

    def noted(self, series: Ints, notes: Texts) -> "Review":
        all_notes = self.notes.copy()
        all_notes[series] = joined_notes(all_notes[series], notes)
        return replace(self, notes=all_notes)

    def failed(self, series: Ints, problems: Texts) -> "Review":
        all_problems = self.problems.copy()
        all_problems[series] = problems
        return replace(self, problems=all_problems)


def needs_review(times: Ragged, calendar: Calendar) -> Bools:
    """Say which series have gaps that could mean something, given the places of their rows."""
    gaps = rows.gaps_of(times)
    has_gaps = gaps.reduce(np.maximum, 0) > 1
    if not has_gaps.any():
        return has_gaps
    filled = rows.count_in_row(gaps, gaps.values > 0) + 1
    is_timed = np.isin(calendar.unit, (Unit.INSTANT, Unit.CLOCK))
    may_have_hours = is_timed & (calendar.step < DAY)
    return has_gaps & (may_have_hours | (filled < _PLAINLY_FILLED * (rows.last(times) + 1)))


def review(stamps: Stamps, calendar: Calendar, options: TableOptions, is_settled: Bools) -> Review:
    """Review grids with gaps, or with a stated ``freq``, grids that miss some timestamps.

    Where ``is_settled``, the step is the panel's, and only its gaps are judged.
    """
    count = len(calendar)
    whole = Review(stamps, calendar, texts(count), texts(count), np.zeros(count, bool))
    may_snap = ~is_settled & (stamps.wall.lengths >= _FEWEST_TO_SNAP)
    if options.freq is not None:
        whole = whole.revised(may_snap, lambda part: _snapped(part, options))
        return _marked_loose(whole)

    whole = whole.revised(may_snap & _is_doubtful(whole), lambda part: _snapped(part, options))
    whole = whole.revised(~is_settled & _is_coarse_by_chance(whole), _on_finer_grid)
    if options.absent == "gap":
        may_close = (closed_times.slot_lengths(whole.calendar) > 0) & ~is_settled
        whole = whole.revised(may_close, _without_closed_times)
    whole = whole.revised(_is_doubtful(whole), lambda part: _checked_for_evenness(part, options))
    if options.absent == "gap":
        whole = _noted_if_sparse(whole)
    return _marked_loose(whole)


def _is_doubtful(part: Review) -> Bools:
    """Say which series seldom have rows at neighbouring steps."""
    gaps = rows.gaps_of(part.times)
    single_steps = rows.count_in_row(gaps, gaps.values == 1)
    return single_steps < _LEAST_SHARE_OF_SINGLE_STEPS * (gaps.lengths - 1)


def _snapped(part: Review, options: TableOptions) -> Review:
    def is_unresolved(some: Review) -> Bools:
        if options.freq is None:
            return _is_doubtful(some)
        return ~some.stamps.placed(some.calendar)[1]

    def snapped_by(way: Callable[[Stamps, float], snapping.Snap]) -> Callable[[Review], Review]:
        return lambda some: _with_snap(some, way(some.stamps, chance), options.frequency)

    def at_one_time_of_day(some: Review) -> Review:
        return _with_snap(some, snapping.to_usual_time_of_day(some.stamps), options.frequency)

    chance = _MOST_CHANCE[options.absent]
    wall = part.stamps.wall
    times_of_day_differ = ~rows.is_constant(wall.like(wall.values % DAY))
    part = part.revised(times_of_day_differ, at_one_time_of_day)
    part = part.revised(is_unresolved(part), snapped_by(snapping.to_usual_day_of_month))
    for way in (snapping.to_round_step, snapping.to_usual_step):
        has_fixed_step = part.calendar.unit != Unit.MONTH
        part = part.revised(is_unresolved(part) & has_fixed_step, snapped_by(way))
    if options.freq is None:
        part = part.revised(is_unresolved(part), _in_half_months)
    return part


def _with_snap(part: Review, snap: snapping.Snap, frequency: Frequency | None) -> Review:
    """Carry out a snap where it is supported, and say so."""
    wall = part.stamps.wall
    is_supported = snap.is_supported
    if frequency and frequency.unit == Unit.INSTANT:  # no timestamp leaves its stated step
        furthest = wall.like(np.abs(snap.moves)).reduce(np.maximum, 0)
        is_supported = is_supported & (2 * furthest <= frequency.step)
    moves = np.where(is_supported[wall.owners], snap.moves, 0)
    if not moves.any():
        return part
    stamps = part.stamps.moved(moves)
    has_moved = rows.count_in_row(wall, moves != 0) > 0
    moved = np.flatnonzero(has_moved)
    calendar = overlay(part.calendar, moved, stamps.take(moved).calendar(frequency))

    # Of two timestamps that meet, the one that came further is the stray.
    meets = np.flatnonzero((rows.gaps_of(stamps.absolute).values <= 0) & (wall.places > 0))
    strays = meets - (np.abs(moves[meets - 1]) > np.abs(moves[meets]))
    blamed, firsts = np.unique(wall.owners[strays], return_index=True)
    problems = worded(_NO_PLACE, spelled(wall.values[strays[firsts]]))
    part = _noted_moves(part, moves).failed(blamed, problems)
    return replace(part, stamps=stamps, calendar=calendar, is_loose=part.is_loose | has_moved)


def _noted_moves(part: Review, moves: Ints) -> Review:
    """Name the timestamp of each series that moves furthest."""
    wall = part.stamps.wall
    distances = wall.like(np.abs(moves))
    is_furthest = distances.values == distances.reduce(np.maximum, 0)[wall.owners]
    counts = rows.count_in_row(wall, moves != 0)
    given = rows.first_where(wall, is_furthest)
    taken = given + rows.first_where(wall.like(moves), is_furthest)

    is_daylight_saving = snapping.follows_daylight_saving(wall) & (counts > 1)
    templates = [_DAYLIGHT_SAVING, _SNAPPED_ONE, _SNAPPED_MANY]
    kinds = np.select([is_daylight_saving, counts == 1, counts > 1], [0, 1, 2], default=-1)
    for kind, template in enumerate(templates):
        series = np.flatnonzero(kinds == kind)
        notes = worded(template, spelled(given[series]), spelled(taken[series]), counts[series])
        part = part.noted(series, notes)
    return part


def _in_half_months(part: Review) -> Review:
    calendar, moves, holds = closed_times.find_half_months(part.stamps)
    moves = np.where(holds[part.stamps.wall.owners], moves, 0)
    part = _with_calendar(_noted_moves(part, moves), calendar, holds)
    return replace(part, stamps=part.stamps.moved(moves))


def _is_coarse_by_chance(part: Review) -> Bools:
    calendar = part.calendar
    count = part.stamps.wall.lengths
    is_sparse = 2 * count < rows.last(part.times) + 1
    is_business = calendar.unit == Unit.BUSINESS_DAY
    skips_days = (calendar.unit == Unit.CLOCK) & (calendar.step % DAY == 0) & (calendar.step > DAY)
    most = np.select(
        [is_business, skips_days & (calendar.step == WEEK), skips_days],
        [_MOST_ON_WEEKDAYS_BY_CHANCE, _MOST_ON_WEEKS_BY_CHANCE, _MOST_ON_A_STEP_BY_CHANCE],
        default=0,
    )
    return is_sparse & (count <= most)


def _on_finer_grid(part: Review) -> Review:
    daily = part.stamps.calendar(Frequency(Unit.CLOCK, DAY))
    in_weeks = (part.calendar.unit == Unit.CLOCK) & (part.calendar.step % WEEK == 0)
    shows_weeks = in_weeks & (part.stamps.wall.lengths > _MOST_ON_WEEKS_BY_CHANCE)
    return replace(part, calendar=replace(daily, step=np.where(shows_weeks, WEEK, DAY)))


def _without_closed_times(part: Review) -> Review:
    found = closed_times.find_closures(part.stamps, part.calendar, rows.last(part.times) + 1)
    rare = np.flatnonzero(found.has_rare_time)
    part = part.noted(rare, worded(_RARE_TIME, spelled(found.rare_stamp[rare])))
    return _with_calendar(part, found.calendar, found.is_supported)


def _with_calendar(part: Review, calendar: Calendar, is_chosen: Bools) -> Review:
    chosen = np.flatnonzero(is_chosen)
    return replace(part, calendar=overlay(part.calendar, chosen, calendar.take(chosen)))


def _checked_for_evenness(part: Review, options: TableOptions) -> Review:
    """Fail the series whose dates keep nearly one distance, which their grid does not have.

    Those too short to tell get a note, if all but the gaps at one date are equal.
    """
    wall = part.stamps.wall
    gaps = rows.inner_gaps(part.times)
    usual_gap = np.maximum(rows.quantile(gaps, 0.5), 1)
    ratios = np.maximum(gaps.values, 1) / usual_gap[gaps.owners]
    oddness = gaps.like(np.maximum(ratios, 1 / ratios))
    is_alike = oddness.values <= _LIKE_GAP_FACTOR
    is_uneven = (
        (rows.share_in_row(gaps, is_alike) >= _SHARE_OF_LIKE_GAPS)
        & (usual_gap >= _SHORTEST_UNEVEN_GAP)
        & (wall.lengths >= _FEWEST_FOR_UNEVEN[options.absent])
    )
    equal_gaps = rows.count_in_row(gaps, oddness.values == 1)
    are_long = usual_gap >= _SHORTEST_UNEVEN_GAP
    fewest_equal = np.where(are_long, _FEWEST_EQUAL_GAPS, _FEWEST_EQUAL_SHORT_GAPS)
    has_stray = (equal_gaps >= fewest_equal) & (gaps.lengths - equal_gaps <= _GAPS_AT_A_STRAY)
    has_stray &= (equal_gaps < gaps.lengths) & ~is_uneven & (options.absent == "gap")

    is_oddest = oddness.values == oddness.reduce(np.maximum, 1)[gaps.owners]
    before = wall.starts + rows.first_where(gaps.like(gaps.places), is_oddest)

    def about_oddest_gap(template: str, is_chosen: Bools) -> tuple[Ints, Texts]:
        earlier = before[is_chosen]
        around = spelled(wall.values[earlier]), spelled(wall.values[earlier + 1])
        return np.flatnonzero(is_chosen), worded(template, *around)

    part = part.noted(*about_oddest_gap(_ODD_GAP, has_stray))
    return part.failed(*about_oddest_gap(_UNEVEN, is_uneven))


def _noted_if_sparse(part: Review) -> Review:
    """Note the grids that are mostly gaps, unless those are one missing stretch."""
    wall = part.stamps.wall
    times = part.times
    count = wall.lengths
    length = rows.last(times) + 1
    gaps = rows.gaps_of(times)
    longest_gap = gaps.reduce(np.maximum, 1)
    steps = length - np.where(count >= _FEWEST_AROUND_A_STRETCH, longest_gap - 1, 0)
    fewest_of_half = (steps - _DEVIATIONS_BELOW_HALF * np.sqrt(np.maximum(steps, 0))) / 2
    is_sparse = (count < _LEAST_FILL * steps) | (count < fewest_of_half)
    sparse = np.flatnonzero(is_sparse)
    ends = spelled(rows.first(wall)[sparse]), spelled(rows.last(wall)[sparse])
    part = part.noted(sparse, worded(_SPARSE, count[sparse], length[sparse], *ends))

    is_last_far = rows.last(gaps) == longest_gap
    is_first_far = rows.first_where(gaps, gaps.values > 0) == longest_gap
    is_mostly_one_gap = (longest_gap > _FAR_SHARE * length) & (count >= _FEWEST_AROUND_A_STRETCH)
    far = np.flatnonzero(~is_sparse & is_mostly_one_gap & (is_first_far | is_last_far))
    far_stamps = np.where(is_last_far, rows.last(wall), rows.first(wall))[far]
    return part.noted(far, worded(_FAR_OFF, spelled(far_stamps)))


def _marked_loose(part: Review) -> Review:
    """Record in the calendars that timestamps were snapped, so that later ones can be too."""
    calendar = part.calendar
    is_loose = part.is_loose.astype(np.int64)
    hours = replace(OpeningHours.unpacked(calendar.day), is_loose=is_loose)
    day = np.select(
        [np.isin(calendar.unit, (Unit.INSTANT, Unit.CLOCK)), calendar.unit == Unit.OPEN_TIME],
        [is_loose, hours.packed()],
        default=calendar.day,
    )
    return replace(part, calendar=replace(calendar, day=day))
