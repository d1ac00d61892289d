"""Columns of timestamps as text: settling their format, and reading them by it."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.errors import UsageError
from boxjax._files import date_text
from boxjax._files.date_text import COMPACT_DATE, LAST_MONTH, YEAR_LAST_DATE
from boxjax._files.numbers import is_missing
from boxjax._files.options import Tell

_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?")  # with either decimal mark
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1)
_SECONDS_IN_DAY = 86_400
_EXACT_INTEGERS_END = 2**53  # from here on, floats skip whole numbers
_QUOTED_LENGTH = 40  # of a cell in a message

# Dates count as regular if their longest gap is at most this many times their shortest.
_MOST_GAP_RATIO = 10

_DIGITS_IN_FULL_DATE = 8  # as in 20240131
# Up to this share of distinct numbers may be mistyped dates. A counter that runs through 20240131
# has far more, since only 31 of each hundred numbers can be days.
_MOST_IMPOSSIBLE_DATES = 1 / 4

_ARROW_TYPES = {
    "number": pa.int64(),
    "fraction": pa.float64(),
    "date": pa.date32(),
    "clock": pa.timestamp("us"),
}


class _Counting(NamedTuple):
    """A way to write timestamps as numbers, and the range in which numbers are taken for it."""

    spelling: str
    lowest: float
    highest: float
    description: str


_COUNTINGS = (
    _Counting("serial", 15_000, 80_000, "a spreadsheet's day numbers"),  # 1941 to 2119
    _Counting("s", 3e8, 5e9, "seconds since 1970"),  # 1979 to 2128
    _Counting("ms", 3e11, 5e12, "milliseconds since 1970"),  # the same years
)


@dataclass(frozen=True)
class DateFormat:
    """How a column of timestamps is read, and what type it becomes.

    Job folders store these fields under their names.
    """

    spelling: str  # "number", "serial", "s", "ms", "text", or a strptime pattern
    day_first: bool = False
    result: str = "number"  # or "fraction", "date", "clock", or a time zone

    @property
    def arrow_type(self) -> pa.DataType:
        if self.result in _ARROW_TYPES:
            return _ARROW_TYPES[self.result]
        return pa.timestamp("us", tz=self.result)

    def read(self, cell: str) -> datetime | float | None:
        """Return the timestamp in a cell, or None if it holds none in this format."""
        text = unicodedata.normalize("NFKC", cell).strip()
        try:
            if self.spelling == "text":
                return date_text.parse(text, self.day_first)
            if "%" in self.spelling:
                return datetime.strptime(text, self.spelling)
            if _NUMBER.fullmatch(text):
                return self._from_number(_as_float(text))
        except (ValueError, OverflowError):
            pass
        return None

    def column(self, cells: pa.Array) -> pa.Array:
        """Read a column of text, with null where a cell is no timestamp.

        Each distinct cell is read only once.
        """
        encoded = cells.dictionary_encode()
        stamps = [self._as_result(self.read(cell)) for cell in encoded.dictionary.to_pylist()]
        return pa.array(stamps, self.arrow_type).take(encoded.indices)

    def _from_number(self, number: float) -> datetime | float:
        if self.spelling == "number":
            return number
        if self.spelling == "serial":
            return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * _SECONDS_IN_DAY))
        seconds = number / 1000 if self.spelling == "ms" else number
        return _UNIX_EPOCH + timedelta(seconds=seconds)

    def _as_result(self, stamp: datetime | float | None) -> object:
        """Return the Python value that Arrow takes for `arrow_type`."""
        if stamp is None:
            return None
        if not isinstance(stamp, datetime):
            return int(stamp) if self.result == "number" else stamp
        if self.result == "date":
            return stamp.date()
        if self.result == "clock":
            return stamp.replace(tzinfo=None)
        return stamp.replace(tzinfo=stamp.tzinfo or UTC)


def looks_dated(cell: str) -> bool:
    """Say whether a cell is a written date. A bare number does not count as one."""
    if _NUMBER.fullmatch(cell.strip()):
        return False
    return any(DateFormat("text", day_first).read(cell) for day_first in (False, True))


def distinct(column: pa.Array) -> list[str]:
    """Return the distinct cells of a column of text."""
    return pc.unique(column).drop_null().to_pylist()


def unread_cells(cells: pa.Array, stamps: pa.Array) -> pa.Array | None:
    """Return the ``cells`` that gave no timestamp, with null for the others, or None if all did.

    A cell that is empty or says "missing" holds nothing to read, and so does not count.
    """
    without_stamp = distinct(cells.filter(stamps.is_null()))
    unread = [cell for cell in without_stamp if not is_missing(cell)]
    if not unread:
        return None
    return pc.if_else(pc.is_in(cells, pa.array(unread)), cells, None)


def quoted(cell: str) -> str:
    """Return a cell as a message shows it."""
    return repr(cell[:_QUOTED_LENGTH])


def settle(cells: Iterable[str], asked: str | None, tell: Tell) -> DateFormat:
    """Return the format of a column whose distinct cells these are.

    ``asked`` is the user's --date-format. Some cells may be unreadable in the format, but if most
    are, the format or the column is the wrong one and this raises.
    """
    texts = sorted({cell.strip() for cell in cells if cell and not is_missing(cell)})
    date_format = _choose_spelling(texts, asked, tell)
    stamps = [date_format.read(text) for text in texts]
    if stamps.count(None) > len(stamps) / 2:
        example = texts[stamps.index(None)]
        raise UsageError(
            f"Cannot read the timestamp {quoted(example)}. Give its pattern, "
            "as in --date-format %d.%m.%Y, or name the right column with --time-col."
        )
    readable = [stamp for stamp in stamps if stamp is not None]
    return replace(date_format, result=_choose_result(readable))


def _as_float(text: str) -> float:
    return float(text.replace(",", "."))


def _choose_spelling(texts: list[str], asked: str | None, tell: Tell) -> DateFormat:
    if asked == "number" or (asked and "%" in asked):
        return DateFormat(asked)
    numeric = [text for text in texts if _NUMBER.fullmatch(text)]
    if len(numeric) >= len(texts) / 2:
        return DateFormat(_spelling_of_numbers(numeric, tell))
    day_first = asked == "day-first" if asked else _has_day_first(texts)
    return DateFormat("text", day_first)


def _spelling_of_numbers(texts: list[str], tell: Tell) -> str:
    """Tell by their digits and their range whether numbers stand for dates."""
    if not texts:
        return "number"
    if _are_compact_dates(texts):
        return "text"
    values = [_as_float(text) for text in texts]
    least = min(values)
    greatest = max(values)
    for counting in _COUNTINGS:
        if counting.lowest < least and greatest < counting.highest:
            tell(
                f"Read the timestamps as {counting.description}; "
                "--date-format number keeps them as numbers."
            )
            return counting.spelling
    return "number"


def _are_compact_dates(texts: list[str]) -> bool:
    """Say whether these numbers are dates such as 20240131, or months such as 202401.

    Among dates a few may be impossible, like 20241301. Among months none may, because 202413 is
    likelier to show that the numbers are weeks.
    """
    compact = [text for text in texts if COMPACT_DATE.fullmatch(text)]
    if len(compact) == len(texts):
        return True
    full_dates = sum(len(text) == _DIGITS_IN_FULL_DATE for text in compact)
    return len(texts) - full_dates <= _MOST_IMPOSSIBLE_DATES * len(texts)


def _has_day_first(texts: list[str]) -> bool:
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
    regular_with_day_first = _are_regular(cells, DateFormat("text", day_first=True))
    regular_with_month_first = _are_regular(cells, DateFormat("text", day_first=False))
    if regular_with_day_first != regular_with_month_first:
        return regular_with_day_first
    raise UsageError(
        f"The date {ambiguous[0]!r} could have the day or the month first, "
        "and nothing in the file settles it. "
        "Say which: --date-format day-first or --date-format month-first."
    )


def _are_regular(cells: list[str], date_format: DateFormat) -> bool:
    stamps = map(date_format.read, cells)
    days = sorted({stamp.toordinal() for stamp in stamps if isinstance(stamp, datetime)})
    gaps = [later - earlier for earlier, later in pairwise(days)]
    return bool(gaps) and max(gaps) <= _MOST_GAP_RATIO * min(gaps)


def _choose_result(stamps: list[Any]) -> str:
    """Return the `DateFormat.result` for timestamps that are all numbers or all datetimes."""
    if stamps and isinstance(stamps[0], datetime):
        return _result_for_datetimes(stamps)
    all_whole = all(abs(number) < _EXACT_INTEGERS_END and number.is_integer() for number in stamps)
    return "number" if all_whole else "fraction"


def _result_for_datetimes(stamps: list[datetime]) -> str:
    times_of_day = {stamp.time() for stamp in stamps}
    offsets = {stamp.utcoffset() for stamp in stamps}
    if times_of_day == {time(0, 0)}:
        return "date"
    if offsets == {None}:
        return "clock"
    if len(offsets) > 1:
        # With changing offsets, a daily series keeps to the wall clock and a finer one to UTC.
        return "clock" if len(times_of_day) == 1 else "UTC"
    offset = stamps[0].strftime("%z")  # such as +0530
    return "UTC" if offset == "+0000" else f"{offset[:3]}:{offset[3:5]}"
