"""Whether a column of dates such as 01/02/2024 has the day or the month first."""

import contextlib
from itertools import pairwise

from boxjax._base.errors import UsageError
from boxjax._data import date_text
from boxjax._data.date_advice import FlagAdvice
from boxjax._data.date_text import LAST_MONTH, YEAR_LAST_DATE

# Dates count as regular if their longest gap is at most this many times their shortest.
_MOST_GAP_RATIO = 10


def has_day_first(texts: list[str], advice: FlagAdvice) -> bool:
    """Settle whether dates such as 01/02/2024 have the day first, or raise if nothing shows it."""
    matches = (YEAR_LAST_DATE.match(text.lower()) for text in texts)
    dates = [match for match in matches if match]
    votes_for_day = sum(int(date["first"]) > LAST_MONTH for date in dates)
    votes_for_month = sum(int(date["second"]) > LAST_MONTH for date in dates)
    if votes_for_day != votes_for_month:
        return votes_for_day > votes_for_month

    ambiguous = [date.string for date in dates if int(date["first"]) != int(date["second"])]
    if not ambiguous:
        return True  # both orders give the same dates
    if all(date["separator"] == "." for date in dates):
        return True  # those who write dates with dots put the day first

    # Monthly dates read the wrong way round are a few days of each year, with long gaps between.
    cells = [date.string for date in dates]
    regular_with_day_first = _are_regular(cells, day_first=True)
    regular_with_month_first = _are_regular(cells, day_first=False)
    if regular_with_day_first != regular_with_month_first:
        return regular_with_day_first
    raise UsageError(advice.day_or_month_first(ambiguous[0]))


def _are_regular(cells: list[str], day_first: bool) -> bool:
    days = set()
    for cell in cells:
        with contextlib.suppress(ValueError, OverflowError):
            days.add(date_text.parse(cell, day_first).toordinal())
    gaps = [later - earlier for earlier, later in pairwise(sorted(days))]
    return bool(gaps) and max(gaps) <= _MOST_GAP_RATIO * min(gaps)
