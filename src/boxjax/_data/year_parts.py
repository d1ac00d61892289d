"""A year and a number, as in 202405, 2024-36 or 2024.01: months, weeks or quarters.

No cell shows which it is, so the whole column and its heading settle that.
"""

import re
from collections import Counter
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from boxjax._data.date_text import LAST_MONTH, LAST_QUARTER, start_of_quarter, start_of_week

MONTHS = "months"
WEEKS = "weeks"
QUARTERS = "quarters"
SPLIT_YEARS = "split years"  # 2023/24
#: The kinds that `read` takes.
KINDS = MONTHS, WEEKS, QUARTERS, SPLIT_YEARS
#: What `kind_of` answers where the user has to act.
MONTHS_OR_WEEKS = "months or weeks"
THIRTEEN_PERIODS = "thirteen periods"

_CELL = re.compile(
    r"""
    (?P<year>(?:1[6-9]|2[01])\d\d)       # 1600 to 2199
    (?P<separator>[-/.,_ ] | (?=\d\d))   # without one, the number has two digits
    (?P<part>\d\d?)
    """,
    re.VERBOSE,
)
_DECIMAL_MARKS = ".", ","
_LAST_WEEK = 53
_WEEKS_IN_YEAR = 52
_YEARS_IN_CENTURY = 100
# Up to this share of the distinct cells may be mistyped.
_MOST_SLIPS = 1 / 4
# Weeks that fill less of their span than this are likelier to be months, some of them mistyped.
_LEAST_FILLED_SHARE = 3 / 4

_HEADINGS = {
    WEEKS: re.compile(r"week|woche|semaine|semana|ww|wk|(?<![a-z])[kc]w(?![a-z])"),
    MONTHS: re.compile(r"month|monat|maand|mois|mth|ymm|(?<![a-z])(mes|mese|mon|ym)(?![a-z])"),
    QUARTERS: re.compile(r"quart|qtr|trimest"),
}


class _Period(NamedTuple):
    year: int
    part: int


class Reading(NamedTuple):
    """What a column holds."""

    kind: str
    drops_zeros: bool = False  # whether 2024.1 is short for 2024.10
    is_guess: bool = False


def read(cell: str, kind: str, drops_zeros: bool) -> datetime:
    """Return the first day of the period in a cell, or raise `ValueError`."""
    match = _CELL.fullmatch(cell)
    if not match:
        raise ValueError(cell)
    period = _period(match, drops_zeros)
    if kind == WEEKS:
        return start_of_week(*period)
    if kind == QUARTERS:
        return start_of_quarter(*period)
    if kind == MONTHS:
        return datetime(*period, day=1)
    if not _is_split_year(period):
        raise ValueError(cell)
    return datetime(period.year + 1, 1, 1)


def could_be_one(cell: str) -> bool:
    """Say whether a cell is a year and a number that some kind of period has."""
    match = _CELL.fullmatch(cell)
    return bool(match and 1 <= int(match["part"]) <= _LAST_WEEK)


def kind_of(cells: list[str], heading: str) -> Reading | None:
    """Return what these distinct cells are, or None if they are no years with a number."""
    matches = [match for match in map(_CELL.fullmatch, cells) if match]
    if not matches or len(matches) < (1 - _MOST_SLIPS) * len(cells):
        return None
    named = _kind_named_by(heading)
    separator, _ = Counter(match["separator"] for match in matches).most_common(1)[0]
    if separator in _DECIMAL_MARKS:
        return _kind_of_decimals(matches, named) if len(matches) == len(cells) else None

    periods = _periods(matches, drops_zeros=False)
    if not separator:
        return None if _are_counted(periods) else _kind_of_periods(periods, named)
    if len(periods) > 1 and all(map(_is_split_year, periods)):
        return Reading(SPLIT_YEARS)
    if named is None and all(period.part <= LAST_MONTH for period in periods):
        return Reading(MONTHS)  # 2024-05 is the standard way to write a month
    return _kind_of_periods(periods, named)


def _period(match: re.Match[str], drops_zeros: bool) -> _Period:
    part = match["part"].ljust(2, "0") if drops_zeros else match["part"]
    return _Period(int(match["year"]), int(part))


def _periods(matches: list[re.Match[str]], drops_zeros: bool) -> list[_Period]:
    return sorted({_period(match, drops_zeros) for match in matches})


def _is_split_year(period: _Period) -> bool:
    return period.part == (period.year + 1) % _YEARS_IN_CENTURY


def _kind_named_by(heading: str) -> str | None:
    kinds = [kind for kind, words in _HEADINGS.items() if words.search(heading.lower())]
    return kinds[0] if len(kinds) == 1 else None


def _are_counted(periods: list[_Period]) -> bool:
    """Say whether numbers of six digits are a counter, which runs on where a year would end."""
    impossible = [period for period in periods if not 1 <= period.part <= _LAST_WEEK]
    if not impossible:
        return False
    steps = {
        100 * (later.year - earlier.year) + later.part - earlier.part
        for earlier, later in pairwise(periods)
    }
    beyond_weeks = sum(period.part > _LAST_WEEK + 1 for period in impossible)
    return len(steps) == 1 or beyond_weeks > 1 or len(impossible) > _MOST_SLIPS * len(periods)


def _kind_of_decimals(matches: list[re.Match[str]], named: str | None) -> Reading | None:
    """Tell 2024.01, 2024.02 from decimal years, for which the answer is None."""
    decimals = {match["part"] for match in matches}
    # Written out, 2024.9 may be followed by 2024.10. As a number, 2024.1 follows 2024.09.
    long_decimals = {part for part in decimals if len(part) > 1}
    are_unpadded_months = {"9", "11"} <= decimals and long_decimals <= {"10", "11", "12"}
    are_quarters = decimals == {"1", "2", "3", "4"} and len(matches) > LAST_QUARTER
    if are_quarters or (named == QUARTERS and decimals <= {"1", "2", "3", "4"}):
        return Reading(QUARTERS, is_guess=named != QUARTERS)

    drops_zeros = not are_unpadded_months
    periods = _periods(matches, drops_zeros)
    parts = {period.part for period in periods}
    if min(parts) < 1 or max(parts) > _LAST_WEEK:
        return None
    if max(parts) <= LAST_MONTH:
        are_periods = len(parts) > 1 or named is not None
    else:
        single_steps = sum(later.part - earlier.part == 1 for earlier, later in pairwise(periods))
        are_periods = single_steps >= len(periods) / 2
    if not are_periods:
        return None

    reading = _kind_of_periods(periods, named)
    if reading.kind == MONTHS_OR_WEEKS:
        reading = Reading(MONTHS, is_guess=True)
    return reading._replace(drops_zeros=drops_zeros)


def _kind_of_periods(periods: list[_Period], named: str | None) -> Reading:
    late_parts = [period.part for period in periods if period.part > LAST_MONTH]
    if late_parts:
        return _kind_with_late_parts(periods, late_parts, named)

    new_years = {
        (earlier.part, later.part)
        for earlier, later in pairwise(periods)
        if earlier.year != later.year
    }
    could_be_quarters = all(period.part <= LAST_QUARTER for period in periods)
    if (LAST_MONTH, 1) in new_years:
        return Reading(MONTHS)
    if named in (MONTHS, WEEKS) or (named == QUARTERS and could_be_quarters):
        return Reading(named)
    if could_be_quarters and (LAST_QUARTER, 1) in new_years:
        return Reading(QUARTERS, is_guess=True)
    # As weeks, they would leave out most of each year.
    return Reading(MONTHS if new_years else MONTHS_OR_WEEKS)


def _kind_with_late_parts(
    periods: list[_Period], late_parts: list[int], named: str | None
) -> Reading:
    """Numbers above 12 mean weeks, unless they are a few slips among months."""
    if len(late_parts) > 1 and set(late_parts) == {LAST_MONTH + 1}:
        return Reading(THIRTEEN_PERIODS)
    if named == WEEKS or len(late_parts) > _MOST_SLIPS * len(periods):
        return Reading(WEEKS, is_guess=named != WEEKS)
    first = periods[0]
    last = periods[-1]
    weeks_spanned = _WEEKS_IN_YEAR * (last.year - first.year) + last.part - first.part + 1
    if named != MONTHS and len(periods) >= _LEAST_FILLED_SHARE * weeks_spanned:
        return Reading(WEEKS, is_guess=True)
    return Reading(MONTHS)
