"""Recognises the columns that tell series apart."""

import calendar
import re
from collections.abc import Sequence

from boxjax._base.checks import listed
from boxjax._base.errors import UsageError
from boxjax._data import time_parts
from boxjax._files import headings
from boxjax._files.sample import Sample

Positions = tuple[int, ...]

# Timestamps repeat if less than this share is distinct. A few duplicates are only mistakes.
_DISTINCT_SHARE_OF_ONE_SERIES = 0.9
# A sample with fewer rows than this is the whole file.
_ROWS_OF_A_CUT_SAMPLE = 150
# Cells that say something about a row, and never which series it belongs to.
_STATES = {"", "yes", "no", "y", "n", "true", "false", "on", "off", "ja", "nein", "oui", "non"}
_WEEKDAYS = {name.lower() for name in (*calendar.day_name, *calendar.day_abbr)}
_FISCAL_YEAR = re.compile(r"FY ?\d{2,4}|(19|20)\d\d[-/]\d\d", re.IGNORECASE)
# Folders that only cut a table into pieces.
_PIECE_NAME = re.compile(r"(part|partition|bucket|batch|chunk|shard|split)(id|no|num)?")


def take_ids(
    sample: Sample, times: Positions, values_wanted: int, folder_keys: Positions
) -> Positions:
    """Give the role of the id to columns of a long table, if it shows that it has one.

    ``values_wanted`` says how many numeric columns must be left over for the values.
    ``folder_keys`` are the columns that come from the names of folders, and have no role yet.
    """
    keys = [column for column in sample.take(folder_keys) if _names_series(sample, column)]
    # A column such as the hour or the weekday repeats the time, and a year is never a series.
    labels = [column for column in sample.free if not tells_time(sample, column)]
    times_repeat = _times_repeat(sample, times, keys)
    if not times_repeat:
        could_be_wide = bool(times) and len(sample.free_numeric()) > values_wanted
        labels = [column for column in labels if _is_like_id(sample, column, could_be_wide)]

    candidates = sample.best_suited(labels, headings.ID_NAMES, "text")
    if not candidates:
        candidates = [column for column in labels if _has_key_name(sample, column)]
    candidates = [key for key in candidates if not _holds_states(sample, key)] or candidates
    if len(candidates) > 1:
        candidates = [_only_key(sample, candidates, times, times_repeat)]
    ids = sample.take(candidates)
    if not ids and times_repeat:
        ids = _take_numeric_id(sample, labels, values_wanted)
    if ids and len(times) == 1:
        _refuse_a_part_of_the_time(sample, ids[0], times[0])
    if is_certain(sample, ids) and not _times_repeat(sample, times, ids):
        return ids
    return (*keys, *ids)


def take_row_ids(sample: Sample) -> Positions:
    """Take the fewest columns that tell the rows apart, where times run across the columns."""
    labels = spare_labels(sample)
    if not labels:
        return ()
    return sample.take(_without_descriptions(sample, labels))


def spare_labels(sample: Sample) -> list[int]:
    """Return the free columns that could tell series apart."""
    return [
        column
        for column in sample.free
        if (sample.kinds[column] == "text" or _has_key_name(sample, column))
        and not tells_time(sample, column)
        and not _holds_states(sample, column)
    ]


def is_certain(sample: Sample, ids: Positions) -> bool:
    """Say whether the id is the column of boxjax's own name, which promises to be the whole id."""
    return [sample.names[column] for column in ids] == [headings.ID_NAMES[0]]


def _refuse_a_part_of_the_time(sample: Sample, key: int, time: int) -> None:
    """Raise if the supposed id holds years, or counts through the years that the time holds."""
    if _has_key_name(sample, key) or sample.kinds[time] == "date":
        return
    cells = sample.cells[key]
    if all(map(headings.is_year, sample.cells[time])):
        pair = [time, key]
        is_part = time_parts.part_by_range(cells) not in (None, "year")
    else:
        pair = [key, time]
        is_part = all(headings.is_year(cell) or _FISCAL_YEAR.fullmatch(cell) for cell in cells)
    if is_part:
        raise UsageError(
            f"{sample.header[key]!r} could be the id or a part of the time. Use "
            f"{headings.as_flag('--time-col', sample.headings(pair))} for calendar years and "
            f"their parts, or {headings.as_flag('--id-col', [sample.header[key]])}. "
            "For fiscal years, number the rows in one column"
        )


def _has_key_name(sample: Sample, column: int) -> bool:
    return headings.is_key_name(sample.header[column])


def _holds_states(sample: Sample, column: int) -> bool:
    is_state = {cell.lower() for cell in sample.cells[column]} <= _STATES
    return is_state and not _has_key_name(sample, column)


def tells_time(sample: Sample, column: int) -> bool:
    """Say whether a column holds a part of a time, such as the year, the hour or the weekday."""
    part = time_parts.part_named(sample.header[column])
    cells = sample.cells[column]
    if part not in (None, "date") and time_parts.holds(str(part), cells):
        return True
    is_weekday = {cell.lower() for cell in cells} <= _WEEKDAYS
    return is_weekday and not _has_key_name(sample, column)


def _names_series(sample: Sample, folder_key: int) -> bool:
    heading = sample.header[folder_key]
    is_time = sample.kinds[folder_key] == "date" or time_parts.part_named(heading)
    return not (is_time or _PIECE_NAME.fullmatch(sample.names[folder_key]))


def _times_repeat(sample: Sample, times: Positions, within: Sequence[int]) -> bool:
    """Say whether several series lie below each other, which ``within`` do not tell apart."""
    if not times:
        return False
    rows = zip(*(sample.cells[column] for column in (*times, *within)), strict=True)
    stamps = [row for row in rows if row[0]]
    return len(set(stamps)) < _DISTINCT_SHARE_OF_ONE_SERIES * len(stamps)


def _is_steady(sample: Sample, column: int) -> bool:
    return sample.count_distinct([column]) <= sample.row_count / 2


def _is_like_id(sample: Sample, column: int, could_be_wide: bool) -> bool:
    """Say whether a column may be the id although no timestamps repeat in the sample.

    A name or text alone is not enough: in a wide table a series may be called "store", and a
    column may hold remarks. An id shows in being the same for a long while.
    """
    name = sample.names[column]
    is_steady = _is_steady(sample, column)
    if name in headings.CERTAIN_ID_NAMES or (is_steady and name in headings.ID_NAMES):
        return True
    is_text = sample.kinds[column] == "text"
    if is_steady and _has_key_name(sample, column):
        return is_text or sample.count_distinct([column]) == 1
    if not is_text or _holds_states(sample, column):
        return False
    # The first series of a long table may fill the whole sample.
    more_rows_follow = sample.row_count >= _ROWS_OF_A_CUT_SAMPLE
    return not could_be_wide or (is_steady and more_rows_follow)


def _without_descriptions(sample: Sample, columns: list[int]) -> list[int]:
    """Leave out the columns that follow from the others, as a category follows from the item."""

    def likeness_to_id(column: int) -> tuple[bool, bool, int]:
        return sample.names[column] in headings.ID_NAMES, _has_key_name(sample, column), -column

    kept = list(columns)
    groups = sample.count_distinct(columns)
    for column in sorted(columns, key=likeness_to_id):
        others = [other for other in kept if other != column]
        if others and sample.count_distinct(others) == groups:
            kept = others
    return kept


def _only_key(sample: Sample, candidates: list[int], times: Positions, times_repeat: bool) -> int:
    """Return the candidate that the others merely describe, or ask which make the id."""
    keys = _without_descriptions(sample, candidates)
    is_shown = times_repeat and not _times_repeat(sample, times, keys)
    if len(keys) == 1 and is_shown and _is_steady(sample, keys[0]):
        return keys[0]
    # The first rows cannot show that a column with the name of a key adds nothing.
    named = [column for column in sample.free if _has_key_name(sample, column)]
    advised = sorted({*named, *keys}) if is_shown or len(named) <= 1 else named
    advised = advised if len(advised) > 1 else candidates
    raise UsageError(
        f"more than one column could be meant as the id: {listed(sample.headings(candidates))}. "
        f"Use {headings.as_flag('--id-col', sample.headings(advised))} for a series of each "
        "combination, or name fewer of them"
    )


def _take_numeric_id(sample: Sample, labels: list[int], values_wanted: int) -> Positions:
    """Take a column of numbers for the id, if exactly one is left over beside the values."""
    numeric = [column for column in sample.free_numeric() if column in labels]
    spare = len(numeric) - values_wanted
    if spare < 1:
        return ()
    if spare > 1:
        raise UsageError(
            "its timestamps repeat, but no column is plainly the id. Name it with --id-col"
        )

    def likeness_to_values(column: int) -> tuple[bool, int]:
        return sample.names[column] in headings.VALUE_NAMES, sample.count_distinct([column])

    return sample.take([min(numeric, key=likeness_to_values)])
