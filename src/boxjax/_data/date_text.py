"""Reads one timestamp that is written out, in any usual spelling."""

import re
import unicodedata
import warnings
from datetime import datetime

from dateutil import parser

#: 20240131 or 202401, in the years 1600 to 2199.
COMPACT_DATE = re.compile(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])([0-3]\d)?")
#: A date such as 01/02/2024 or 1. 2. 24, in which the day or the month may come first.
YEAR_LAST_DATE = re.compile(
    r"""
    (?:[a-z]+,?[ ])?  # the name of a weekday
    (?P<first>\d\d?) (?P<separator>[-/.]) [ ]?
    (?P<second>\d\d?) (?P=separator) [ ]?
    (?:\d{4}|\d\d) (?![\d:])  # the year, and not the start of a longer number or of a time
    """,
    re.VERBOSE,
)
LAST_MONTH = 12
LAST_QUARTER = 4

# What `datetime.fromisoformat` reads, much faster than dateutil.
_ISO_DATE = re.compile(
    r"""
    \d{4}-W\d\d                                       # 2024-W05
    | \d{4}-\d\d-\d\d (T | $ | [ ]\d\d:\d\d(:\d\d)?$)  # 2024-01-31, perhaps with a time
    """,
    re.VERBOSE,
)
# 2024 or 24. A fiscal year may also be fy24, 2023/24 or fy2023-2024.
_YEAR = r"(?P<fiscal>fy[- ']?)?(?P<year>\d{4}|\d\d)(?:[-/](?P<last_year>\d{4}|\d\d))?"
_GAP = r"[-/ ,.:_']*"
_QUARTER = r"(?:q|qtr|quarter)[ .]?(?P<quarter>[1-4])"
_QUARTERS = (
    re.compile(_YEAR + _GAP + _QUARTER),  # 2024-q1 or fy24 q1
    re.compile(_QUARTER + _GAP + _YEAR),  # q1 2024
    re.compile(r"(?P<quarter>[1-4])q" + _GAP + _YEAR),  # 1q24
)
_WHOLE_YEAR = re.compile(r"(?=fy)" + _YEAR)
_WEEK = r"(?:w|wk|week|kw|cw)[ .]?(?P<week>\d\d?)"
_WEEKS = (
    re.compile(r"(?P<year>\d{4})" + _GAP + _WEEK),  # 2024w5
    re.compile(_WEEK + r"[-/ ,.]+(?P<year>\d{4})"),  # week 5, 2024
)
_NUMBERED_MONTHS = (
    re.compile(r"(?P<year>\d{4})(?:[-/. ]m?|m)(?P<month>\d\d?)"),  # 2024-01 or 2024m1
    re.compile(r"(?P<month>\d\d?)[-/.](?P<year>\d{4})"),  # 01/2024
)
_MONTH_AND_SHORT_YEAR = re.compile(r"(?P<month>[a-z]{3,9})\.?[-/ ']+(?P<year>\d\d)")  # jan-24
# Four digits beside something else, or a word and then two digits.
_HAS_YEAR = re.compile(r"\d{4}\D|\D\d{4}|[a-z]{3}.*\d\d")
# 2024/1/31. It is sought only at the start of a cell, where no time or offset can resemble it.
_YEAR_MONTH_DAY = re.compile(r"\d{4}\D+\d\d?\D+\d\d?(?![\d:])")
_LENGTH_OF_START = 12

# dateutil takes the parts that a text lacks from this date, so year 1 means that it had no year.
_DEFAULTS = datetime(1, 1, 1)
# A two-digit year further ahead than this belongs to the century before.
_MOST_YEARS_AHEAD = 15
_YEARS_IN_CENTURY = 100

# The months in German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_FOREIGN_MONTHS = {
    "jan": "januar janv janvier ene enero gen gennaio januari janeiro",
    "feb": "februar fev fevr fevrier febrero febbraio februari fevereiro",
    "mar": "marz maerz mrz mars marzo maart mrt marco",
    "apr": "avr avril abr abril aprile",
    "may": "mai mayo mag maggio mei maio",
    "jun": "juni juin junio giu giugno junho",
    "jul": "juli juil juillet julio lug luglio julho",
    "aug": "aout ago agosto augustus",
    "sep": "septembre septiembre set settembre setembro",
    "oct": "okt oktober octobre octubre ott ottobre out outubro",
    "nov": "novembre noviembre novembro",
    "dec": "dez dezember decembre dic diciembre dicembre dezembro",
}
_ENGLISH = {word: month for month, words in _FOREIGN_MONTHS.items() for word in words.split()}
_ENGLISH["de"] = ""  # as in "31 de enero de 2024"

# Chinese and Japanese dates have one of these signs after each number.
_YEAR_OR_MONTH_SIGN = "[\u5e74\u6708]"
_DAY_SIGN = "\u65e5"


def parse(cell: str, day_first: bool) -> datetime:
    """Return the timestamp in a cell. A week, a month or a longer period stands for its first day.

    ``day_first`` says how to read a date such as 01/02/2024. A cell that is no timestamp raises
    `ValueError` or `OverflowError`.
    """
    if COMPACT_DATE.fullmatch(cell):
        return datetime(year=int(cell[:4]), month=int(cell[4:6]), day=int(cell[6:] or 1))
    if _ISO_DATE.match(cell):
        return datetime.fromisoformat(cell)

    text = _in_plain_english(cell)
    if parts := _quarter_or_year(text):
        return start_of_quarter(_year_in(parts), int(parts.groupdict().get("quarter", 1)))
    for pattern in _WEEKS:
        if parts := pattern.fullmatch(text):
            return start_of_week(int(parts["year"]), int(parts["week"]))
    for pattern in _NUMBERED_MONTHS:
        if parts := pattern.fullmatch(text):
            return datetime(int(parts["year"]), int(parts["month"]), 1)
    if parts := _MONTH_AND_SHORT_YEAR.fullmatch(text):
        text = f"1 {parts['month']} {parts['year']}"  # or dateutil would take the year for a day
    return _parse_with_dateutil(text, day_first)


def is_fiscal(cell: str) -> bool:
    """Say whether a cell names a fiscal year or its quarter, whose true dates it does not give."""
    parts = _quarter_or_year(cell.lower())
    return bool(parts and (parts["fiscal"] or parts["last_year"]))


def start_of_quarter(year: int, quarter: int) -> datetime:
    return datetime(year, 3 * (quarter - 1) + 1, 1)


def start_of_week(year: int, week: int) -> datetime:
    """Return the Monday of an ISO week."""
    return datetime.fromisocalendar(year, week, 1)


def _quarter_or_year(text: str) -> re.Match[str] | None:
    matches = (pattern.fullmatch(text) for pattern in (*_QUARTERS, _WHOLE_YEAR))
    return next(filter(None, matches), None)


def _year_in(parts: re.Match[str]) -> int:
    """Return the year that `_YEAR` matched. A split one, such as 2023/24, counts as its last."""
    year = int(parts["year"])
    if year < _YEARS_IN_CENTURY:
        latest = datetime.now().year + _MOST_YEARS_AHEAD
        year = latest - (latest - year) % _YEARS_IN_CENTURY
    if not parts["last_year"]:
        return year
    if not str(year + 1).endswith(parts["last_year"]):
        raise ValueError(parts.string)
    return year + 1


def _in_plain_english(cell: str) -> str:
    """Return the cell in lower-case ASCII, with English names for the months."""
    text = re.sub(_YEAR_OR_MONTH_SIGN, "-", cell)
    text = text.replace(_DAY_SIGN, "").rstrip("-")
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    return re.sub(r"[a-z]+", lambda word: _ENGLISH.get(word[0], word[0]), text)


def _parse_with_dateutil(text: str, day_first: bool) -> datetime:
    """Let dateutil read the text, but refuse what it would have to guess."""
    year_last = YEAR_LAST_DATE.match(text)
    if year_last:
        month = year_last["second" if day_first else "first"]
        if int(month) > LAST_MONTH:
            raise ValueError(text)  # dateutil would quietly swap the day and the month
    elif _HAS_YEAR.search(text):
        # After a leading year comes the month, whatever the file does in its other dates.
        day_first = not _YEAR_MONTH_DAY.search(text[:_LENGTH_OF_START])
    else:
        raise ValueError(text)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about names of time zones that it does not know
        stamp = parser.parse(text.upper(), default=_DEFAULTS, dayfirst=day_first)
    if stamp.year == _DEFAULTS.year:
        raise ValueError(text)

    # dateutil takes two digits for the nearest year, but data lies in the past.
    year_is_written_out = str(stamp.year) in text
    if year_is_written_out or stamp.year <= datetime.now().year + _MOST_YEARS_AHEAD:
        return stamp
    return stamp.replace(year=stamp.year - _YEARS_IN_CENTURY)
