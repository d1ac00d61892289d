"""What reading one series needs to know of the whole input.

A partitioned job works this out for each partition and puts the answers together first, so that
every series is read as it would be among all the others.
"""

from dataclasses import dataclass

import numpy as np

from boxjax._base.columnar import Array, Ints
from boxjax._data.calendars import DAY, Unit, month_of
from boxjax._data.frequencies import Frequency
from boxjax._data.table_options import TableOptions
from boxjax._data.tables import LongTable, Rows


@dataclass(frozen=True)
class Extent:
    """The times of the rows that have a value."""

    last_wall: int | float
    last_absolute: int | float
    # The rest is only for rolling up.
    marks: Ints  # in order: the first and the last time of each day, or of each shorter period
    utc_offset: int  # at the first of those
    is_finer: bool  # whether some series is not on a grid of the stated step already

    def joined(self, other: "Extent") -> "Extent":
        latest = max(self, other, key=lambda extent: extent.last_absolute)
        earliest = min(self, other, key=lambda extent: extent.marks[:1].tolist())
        return Extent(
            last_wall=latest.last_wall,
            last_absolute=latest.last_absolute,
            marks=np.union1d(self.marks, other.marks),
            utc_offset=earliest.utc_offset,
            is_finer=self.is_finer or other.is_finer,
        )


def is_needed(options: TableOptions) -> bool:
    return options.absent == "zero" or period_to_roll_into(options) is not None


def period_to_roll_into(options: TableOptions) -> Frequency | None:
    frequency = options.frequency
    if frequency is None or frequency.unit == Unit.INDEX or options.duplicates == "fail":
        return None
    return frequency


def times_for(frequency: Frequency, rows: Rows) -> Ints:
    """On the clock that periods of this length follow."""
    times = rows.absolute if frequency.unit == Unit.INSTANT else rows.wall
    assert times is not None
    return times


def extent_of(table: LongTable) -> Extent | None:
    """None if no row has both a timestamp and a value."""
    rows = table.rows
    has_value = ~np.isnan(rows.numbers[:, 0])
    if not has_value.all():
        rows = rows.take(np.flatnonzero(has_value))
    if rows.wall is None or rows.absolute is None or not len(rows):
        return None

    last = rows.absolute.argmax()
    first = rows.absolute.argmin()
    frequency = period_to_roll_into(table.style.options)
    marks = np.zeros(0, np.int64)
    is_finer = False
    if frequency is not None and table.style.time_type != "number":
        times = times_for(frequency, rows)
        grain = min(frequency.step, DAY) if frequency.unit == Unit.INSTANT else DAY
        marks = np.union1d(*extremes(dense_numbers(times // grain)[0], times))
        is_finer = _is_finer(frequency, rows.series, times)
    utc_offset = int(rows.wall[first] - rows.absolute[first])
    return Extent(rows.wall[last].item(), rows.absolute[last].item(), marks, utc_offset, is_finer)


def _is_finer(frequency: Frequency, series: Ints, times: Ints) -> bool:
    one_of_each = np.zeros(series.max() + 1, np.int64)
    one_of_each[series] = times
    if frequency.unit == Unit.BUSINESS_DAY:
        is_weekend = ~np.is_busday((times // DAY).astype("M8[D]"))
        return bool(is_weekend.any() or ((times - one_of_each[series]) % DAY).any())
    if frequency.unit != Unit.MONTH:
        return bool(((times - one_of_each[series]) % frequency.step).any())

    months = month_of(times // DAY)
    if ((months - month_of(one_of_each // DAY)[series]) % frequency.step).any():
        return True
    months -= months.min()
    earliest, latest = extremes(dense_numbers(series * (months.max() + 1) + months)[0], times)
    return bool((earliest != latest).any())


def dense_numbers(keys: Ints) -> tuple[Ints, Ints]:
    """Each key's place among the distinct keys in increasing order, and those keys."""
    lowest = keys.min()
    span = int(keys.max() - lowest) + 1
    if span > 4 * len(keys):  # a table of all possible keys would cost more than sorting
        distinct, places = np.unique(keys, return_inverse=True)
        return places, distinct
    occurs = np.zeros(span, bool)
    occurs[keys - lowest] = True
    return (np.cumsum(occurs) - 1)[keys - lowest], np.flatnonzero(occurs) + lowest


def extremes(groups: Ints, values: Array) -> tuple[Array, Array]:
    """The lowest and the highest value of each group. Groups are numbered without holes."""
    lowest = np.empty(groups.max() + 1, values.dtype)
    lowest[groups] = values
    highest = lowest.copy()
    np.minimum.at(lowest, groups, values)
    np.maximum.at(highest, groups, values)
    return lowest, highest
