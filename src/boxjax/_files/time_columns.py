"""Recognises the column that holds the time, or the several that hold it together."""

import re

from boxjax._base.checks import listed
from boxjax._base.errors import Tell, UsageError
from boxjax._data import time_parts
from boxjax._files import headings
from boxjax._files.sample import Sample

Positions = tuple[int, ...]

# What may go with a year, with the finest first.
_AFTER_A_YEAR = (("month", "day"), ("week",), ("month",), ("quarter",))
_DAYS_IN_WEEK = 7
_MOST_WEEKS_IN_MONTH = 6
_TIME_BUT_MIDNIGHT = re.compile(r"[T ](?!0?0:00)\d\d?:\d\d")


def take_time(sample: Sample) -> Positions:
    """Give the role of the time to the columns that suit it best, if any do."""
    candidates = sample.best_suited(sample.free, headings.TIME_NAMES, "date")
    parts = _parts_among(sample, sample.free)
    has_own_name = any(sample.names[column] == headings.TIME_NAMES[0] for column in candidates)
    has_dates = any(sample.kinds[column] == "date" for column in candidates)
    if not (has_own_name or has_dates):
        if "date" in parts and _clock(parts):
            candidates = [parts["date"]]
        elif "date" not in parts and (calendar := _calendar(sample, parts)):
            return sample.take(calendar)

    chosen = sample.take_only(candidates, "--time-col")
    if not chosen:
        return sample.take(_unnamed_calendar(sample))
    _refuse_a_lone_part(sample, chosen[0], parts)
    return chosen + sample.take(_clock_beside(sample, chosen[0], parts))


def completed(sample: Sample, named: Positions, tell: Tell) -> Positions:
    """Return the columns that the user named, and with a lone part the others that it needs."""
    if len(named) > 1:
        return named
    parts = _parts_among(sample, [*named, *sample.free])
    clock = _clock_beside(sample, named[0], parts)
    if clock and clock[0] == parts.get("time"):
        # Receipts are commonly added up by their date alone.
        flag = headings.as_flag("--time-col", sample.headings(named + sample.take(clock)))
        tell(f"Left out the time of day in {sample.header[clock[0]]!r}; {flag} uses it.")
        return named

    whole = named + clock if clock else _calendar(sample, parts)
    if named[0] not in whole and "date" in parts and named[0] in _clock(parts):
        whole = (parts["date"], *_clock(parts))
    if named[0] not in whole:
        _refuse_a_lone_part(sample, named[0], parts)
        return named
    tell(
        f"{sample.header[named[0]]!r} is only a part of the time. "
        f"Read {listed(sample.headings(whole))} together."
    )
    return sample.take(whole)


def parts_held(sample: Sample, times: Positions) -> tuple[str, ...]:
    """Return the part of the time that each of several columns holds."""
    if len(times) <= 1:
        return ()
    columns = {sample.header[column]: sample.cells[column] for column in times}
    return tuple(time_parts.parts_of(columns).values())


def timestamps_across(sample: Sample) -> list[int]:
    """Return the free columns whose names are timestamps, unless a column holds the time."""
    for column in sample.free:
        if sample.kinds[column] == "date" or sample.names[column] in headings.TIME_NAMES:
            return []
    dated = [column for column in sample.free if headings.as_timestamp(sample.header[column])]
    return dated if len(dated) >= headings.FEWEST_TIMESTAMPS_ACROSS else []


def months_across(sample: Sample, named: Positions) -> tuple[Positions, list[int]] | None:
    """Return the column of years and the columns of the months, if a row is a year."""
    years = [
        column
        for column in named or sample.free
        if time_parts.part_named(sample.header[column]) == "year"
        or headings.are_a_run_of_years(sample.cells[column])
    ]
    if not years or len(named) > 1:
        return None
    months = [column for column in sample.free if time_parts.month_named(sample.header[column])]
    if len(months) < headings.FEWEST_TIMESTAMPS_ACROSS:
        return None
    return sample.take(years[:1]), months


def _parts_among(sample: Sample, columns: list[int]) -> dict[str, int]:
    """Return the first column that holds each part of a time."""
    parts: dict[str, int] = {}
    for column in columns:
        heading = sample.header[column]
        cells = sample.cells[column]
        is_plain_number = sample.kinds[column] == "number" and not time_parts.part_named(heading)
        if is_plain_number or headings.is_key_name(heading):
            continue
        part = "date" if sample.kinds[column] == "date" else time_parts.part_of(heading, cells)
        if part == "date" or (part and time_parts.holds(part, cells)):
            parts.setdefault(part, column)
    return parts


def _clock(parts: dict[str, int]) -> Positions:
    if "time" in parts:
        return (parts["time"],)
    if "hour" not in parts:
        return ()
    return tuple(parts[part] for part in ("hour", "minute") if part in parts)


def _clock_beside(sample: Sample, column: int, parts: dict[str, int]) -> Positions:
    """Return the columns with the time of day, if ``column`` holds bare dates that need one."""
    clock = _clock(parts)
    has_own_clock = any(_TIME_BUT_MIDNIGHT.search(cell) for cell in sample.cells[column])
    if parts.get("date") != column or not clock or has_own_clock:
        return ()
    divides_days = sample.count_distinct([column, *clock]) > sample.count_distinct([column])
    return clock if divides_days or sample.row_count == 1 else ()


def _calendar(sample: Sample, parts: dict[str, int]) -> Positions:
    """Return the column of years, and those that divide a year most finely."""
    if "year" not in parts:
        return ()
    if (
        "day" in parts
        and "week" in parts
        and sample.count_distinct([parts["day"]]) <= _DAYS_IN_WEEK
    ):
        parts = {part: column for part, column in parts.items() if part != "day"}  # of the week
    if "week" in parts and "month" in parts and "day" not in parts:
        _refuse_weeks_of_months(sample, parts["week"], parts["month"])
    for finer in _AFTER_A_YEAR:
        if all(part in parts for part in finer):
            clock = _clock(parts) if "day" in finer else ()
            return (parts["year"], *(parts[part] for part in finer), *clock)
    return ()


def _refuse_weeks_of_months(sample: Sample, week: int, month: int) -> None:
    weeks = sample.count_distinct([week])
    if weeks <= _MOST_WEEKS_IN_MONTH and sample.count_distinct([week, month]) > weeks + 1:
        raise UsageError(
            f"{sample.header[week]!r} starts again in each month, so it holds no ISO weeks. "
            "Add a column of dates, or number the rows in one column"
        )


def _unnamed_calendar(sample: Sample) -> Positions:
    """Return a first column of years under any heading, with a second that counts through them."""
    if len(sample.free) <= 1:
        return ()
    first, second, *others = sample.free
    distinct = list(dict.fromkeys(sample.cells[first]))
    if not (headings.is_year(distinct[0]) and headings.are_a_run_of_years(distinct)):
        return ()
    divides_years = time_parts.part_by_range(sample.cells[second]) not in (None, "year")
    is_key = headings.is_key_name(sample.header[second])
    return (first, second) if divides_years and others and not is_key else (first,)


def _refuse_a_lone_part(sample: Sample, column: int, parts: dict[str, int]) -> None:
    """Raise if a column starts again in each year, so that each year would become a series."""
    year = parts.get("year", column)
    if sample.count_distinct([column, year]) > sample.count_distinct([column]):
        if sample.kinds[column] == "date" or time_parts.holds("year", sample.cells[column]):
            return
        flag = headings.as_flag("--time-col", sample.headings([year, column]))
        raise UsageError(
            f"{sample.header[column]!r} starts again in each {sample.header[year]!r}. If it counts "
            f"months, quarters or ISO weeks, use {flag}; if not, number the rows in one column"
        )
