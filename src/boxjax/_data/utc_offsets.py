"""Timestamps that are written with offsets from UTC: which clock their column keeps to."""

import numpy as np

from boxjax._base.columnar import Ints
from boxjax._base.errors import Tell
from boxjax._data.calendars import DAY, HOUR, MINUTE

# Timestamps this close on both sides of a change of offset run through it in absolute time.
_LONGEST_STEP_THROUGH_A_CHANGE = 3 * HOUR
# If no step between timestamps is this common, they lie on no grid.
_LEAST_SHARE_OF_A_REGULAR_STEP = 1 / 4


def result_for(wall: Ints, offsets: Ints, tell: Tell) -> str:
    """Return "date", "clock" or a time zone, for local times and their offsets in microseconds."""
    times_of_day = np.unique(wall % DAY)
    if not times_of_day.any():
        return "date"
    if (offsets == offsets[0]).all():
        return _zone_of(int(offsets[0]))
    if len(times_of_day) == 1 or _keeps_to_wall_clock(wall, offsets):
        return "clock"
    tell("Read the timestamps in UTC, since their offsets differ; days then end at 00:00 UTC.")
    return "UTC"


def _keeps_to_wall_clock(wall: Ints, offsets: Ints) -> bool:
    """Say whether timestamps whose offset changes follow the local day, not absolute time."""
    absolute, firsts = np.unique(wall - offsets, return_index=True)
    steps = np.diff(absolute)
    steps_at_changes = steps[np.diff(offsets[firsts]) != 0]
    if not len(steps_at_changes) or steps_at_changes.min() <= _LONGEST_STEP_THROUGH_A_CHANGE:
        return False
    _, step_counts = np.unique(steps, return_counts=True)
    if step_counts.max() < _LEAST_SHARE_OF_A_REGULAR_STEP * len(steps):
        return True  # events, such as receipts, which belong to their local day
    return _sameness_of_times(wall[firsts]) > _sameness_of_times(absolute)


def _sameness_of_times(stamps: Ints) -> int:
    """Count the pairs of timestamps that have the same time of day."""
    _, counts = np.unique(stamps % DAY, return_counts=True)
    return int(counts @ counts)


def _zone_of(offset: int) -> str:
    if not offset:
        return "UTC"
    hours, minutes = divmod(abs(offset) // MINUTE, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"
