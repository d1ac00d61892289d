"""Columns of timestamps as text or numbers: settling their format, and reading them by it."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boxjax._base.errors import Tell, UsageError
from boxjax._data import date_text, frames, utc_offsets, year_parts
from boxjax._data.date_advice import FlagAdvice
from boxjax._data.date_text import COMPACT_DATE
from boxjax._data.day_order import has_day_first
from boxjax._data.number_text import is_missing
from boxjax._data.number_text import quoted as quoted

_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?")  # with either decimal mark
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1)
_SECONDS_IN_DAY = 86_400
_EXACT_INTEGERS_END = 2**53  # from here on, floats skip whole numbers
_MICROSECOND = timedelta(microseconds=1)
_DATE_SAVED_AS_FLOAT = re.compile(r"(\d{6}|\d{8})\.0+")
_WEEKDAY_IN_PATTERN = re.compile("%[aAuwdj]")

_SAMPLE_SIZE = 100  # cells that show whether a reading is worth trying on all
# Typed numbers are spelled out only if this share of a sample could be dates. Of the decimal years
# of months or quarters, at most half could.
_LEAST_DATED_SHARE = 2 / 3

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


class _TypedNumber(str):
    """The text of a cell that its table holds as a number.

    It is never taken for a count of days or seconds, since any counter may reach such a size.
    """

    __slots__ = ()


@dataclass(frozen=True)
class DateFormat:
    """How a column of timestamps is read, and what type it becomes.

    Job folders store these fields under their names.
    """

    spelling: str  # "number", "serial", "s", "ms", "text", one of `year_parts.KINDS`, or a pattern
    day_first: bool = False
    result: str = "number"  # or "fraction", "date", "clock", or a time zone
    drops_zeros: bool = False  # whether 2024.1 is short for 2024.10

    @property
    def arrow_type(self) -> pa.DataType:
        if self.result in _ARROW_TYPES:
            return _ARROW_TYPES[self.result]
        return pa.timestamp("us", tz=self.result)

    def read(self, cell: str) -> datetime | float | None:
        """Return the timestamp in a cell, or None if it holds none in this format."""
        text = _plain(cell)
        try:
            if self.spelling == "text":
                return date_text.parse(text, self.day_first)
            if "%" in self.spelling:
                return _by_pattern(text, self.spelling)
            if self.spelling in year_parts.KINDS:
                return self._from_year_part(text)
            if _NUMBER.fullmatch(text):
                return self._from_number(_as_float(text))
        except (ValueError, OverflowError):
            pass
        return None

    def column(self, cells: pa.Array) -> pa.Array:
        """Read a column of text or numbers, with null where a cell is no timestamp.

        Each distinct cell is read only once.
        """
        if self.spelling == "number" and not frames.is_text(cells):
            return cells
        encoded = cells.dictionary_encode()
        texts = encoded.dictionary.cast(pa.string()).to_pylist()
        stamps = [self._as_result(self.read(text)) for text in texts]
        return pa.array(stamps, self.arrow_type).take(encoded.indices)

    def _from_year_part(self, text: str) -> datetime:
        try:
            return year_parts.read(text, self.spelling, self.drops_zeros)
        except ValueError:
            # Among months, a few may be written as whole dates.
            if self.spelling != year_parts.MONTHS or date_text.YEAR_LAST_DATE.match(text):
                raise
            return date_text.parse(text, self.day_first)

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
    if year_parts.could_be_one(cell.strip()) and "-" in cell:
        return True
    return any(DateFormat("text", day_first).read(cell) for day_first in (False, True))


def needs_format(column: pa.Array | pa.ChunkedArray) -> bool:
    """Say whether a column of timestamps is text or numbers, rather than dates already."""
    is_numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    return is_numeric or frames.is_text(column)


def sample_of(column: pa.Array) -> pa.Array:
    """Return a few filled cells from all over a column."""
    filled = column.drop_null()
    if len(filled) <= _SAMPLE_SIZE:
        return filled
    # At even distances, they could all be the same month of different series.
    return filled.take(np.random.default_rng(0).integers(len(filled), size=_SAMPLE_SIZE))


def distinct(column: pa.Array) -> list[str]:
    """Return the distinct cells of a column, as `settle` takes them.

    For typed numbers that are plainly no dates a sample stands in, since they may be millions.
    """
    if frames.is_text(column):
        return pc.unique(column).drop_null().to_pylist()
    sample = _spelled(sample_of(column))
    return _spelled(pc.unique(column)) if _could_be_dates(sample) else sample


def are_only_numbers(numbers: pa.Array) -> bool:
    """Say quickly whether `settle` would leave these as numbers if they were text."""
    least, greatest = (end.as_py() for end in pc.min_max(numbers).values())
    if least is None:
        return True
    return not _counting_for(least, greatest) and not _could_be_dates(_spelled(sample_of(numbers)))


def unread_cells(cells: pa.Array, stamps: pa.Array) -> pa.Array | None:
    """Return the ``cells`` that gave no timestamp, with null for the others, or None if all did.

    A cell that is empty or says "missing" holds nothing to read, and so does not count.
    """
    if not stamps.null_count:
        return None
    cells = cells.cast(pa.string())
    without_stamp = distinct(cells.filter(stamps.is_null()))
    unread = [cell for cell in without_stamp if not is_missing(cell)]
    if not unread:
        return None
    return pc.if_else(pc.is_in(cells, pa.array(unread)), cells, None)


def settle(
    cells: Iterable[str],
    asked: str | None,
    tell: Tell,
    name: str = "",
    advice: FlagAdvice | None = None,
) -> DateFormat:
    """Return the format of a column whose distinct cells these are, and whose heading is ``name``.

    ``asked`` is the user's --date-format. Some cells may be unreadable in the format, but if most
    are, the format or the column is the wrong one and this raises. ``advice`` words the remedies.
    """
    advice = advice or FlagAdvice()
    filled = [cell for cell in cells if cell and not is_missing(cell)]
    texts = sorted(set(map(_plain, filled)))
    is_typed = all(isinstance(cell, _TypedNumber) for cell in filled)
    if asked == "number" or (asked and "%" in asked):
        date_format = DateFormat(asked)
    else:
        date_format = _format_of_periods(texts, name, tell, advice) or _choose_spelling(
            texts, asked, is_typed, tell, advice
        )
    if is_typed and date_format.spelling == "number":
        return date_format

    stamps = [date_format.read(text) for text in texts]
    if stamps.count(None) > len(stamps) / 2:
        raise UsageError(advice.unreadable(texts[stamps.index(None)]))
    readable = {text: stamp for text, stamp in zip(texts, stamps, strict=True) if stamp is not None}
    date_format = replace(date_format, result=_choose_result(list(readable.values()), tell))
    if date_format.result == "date":
        _tell_of_fiscal_years(readable, date_format, tell)
    return date_format


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip()
    as_float = _DATE_SAVED_AS_FLOAT.fullmatch(text)
    return as_float[1] if as_float else text


def _spelled(numbers: pa.Array) -> list[str]:
    finite = numbers.filter(pc.is_finite(numbers))
    texts = finite.cast(pa.string()).to_pylist()
    # Arrow writes very large and very small floats with an exponent, which no timestamp has.
    return [_TypedNumber(f"{float(text):f}" if "e" in text else text) for text in texts]


def _could_be_dates(sample: list[str]) -> bool:
    dated = sum(year_parts.could_be_one(text) or _is_compact_date(text) for text in sample)
    return dated >= _LEAST_DATED_SHARE * len(sample)


def _as_float(text: str) -> float:
    return float(text.replace(",", "."))


def _by_pattern(text: str, pattern: str) -> datetime:
    """Read by a strptime pattern. A week without a day, which strptime ignores, has its first."""
    if "%V" in pattern:
        pattern = pattern.replace("%Y", "%G")
    if re.search("%[UVW]", pattern) and not _WEEKDAY_IN_PATTERN.search(pattern):
        first_day = 0 if "%U" in pattern else 1
        return datetime.strptime(f"{text} {first_day}", f"{pattern} %w")
    return datetime.strptime(text, pattern)


def _format_of_periods(
    texts: list[str], name: str, tell: Tell, advice: FlagAdvice
) -> DateFormat | None:
    """Return the format of cells such as 202405 or 2024-36, or None for any others."""
    with_digits = [text for text in texts if any(map(str.isdigit, text))]
    reading = year_parts.kind_of(with_digits, name)
    if reading is None:
        return None
    if reading.kind == year_parts.MONTHS_OR_WEEKS:
        raise UsageError(advice.months_or_weeks(with_digits[0]))
    if reading.kind == year_parts.THIRTEEN_PERIODS:
        raise UsageError(advice.thirteen_periods())

    date_format = DateFormat(reading.kind, drops_zeros=reading.drops_zeros)
    example = next(filter(date_format.read, with_digits), None)
    if reading.is_guess and example:
        kind = "ISO weeks" if reading.kind == year_parts.WEEKS else reading.kind
        start = f"{date_format.read(example):%Y-%m-%d}"
        tell(f"Read the timestamps as {kind}: {quoted(example)} starts on {start}.")
    return date_format


def _tell_of_fiscal_years(stamps: dict[str, Any], date_format: DateFormat, tell: Tell) -> None:
    are_split_years = date_format.spelling == year_parts.SPLIT_YEARS
    for text, stamp in stamps.items():
        if are_split_years or date_text.is_fiscal(text):
            tell(
                "Fiscal years are dated as the calendar years in which they end: "
                f"{stamp:%Y-%m-%d} stands for {quoted(text)}."
            )
            return


def _choose_spelling(
    texts: list[str], asked: str | None, is_typed: bool, tell: Tell, advice: FlagAdvice
) -> DateFormat:
    numeric = [text for text in texts if _NUMBER.fullmatch(text)]
    if is_typed:
        return DateFormat("text" if _are_compact_dates(numeric) else "number")
    if len(numeric) >= len(texts) / 2:
        return DateFormat(_spelling_of_numbers(numeric, tell, advice))
    day_first = asked == "day-first" if asked else has_day_first(texts, advice)
    return DateFormat("text", day_first)


def _spelling_of_numbers(texts: list[str], tell: Tell, advice: FlagAdvice) -> str:
    """Tell by their digits and their range whether numbers stand for dates."""
    if not texts:
        return "number"
    if _are_compact_dates(texts):
        return "text"
    values = [_as_float(text) for text in texts]
    counting = _counting_for(min(values), max(values))
    if counting is None:
        return "number"
    tell(f"Read the timestamps as {counting.description}; {advice.keeping_numbers()}.")
    return counting.spelling


def _counting_for(least: float, greatest: float) -> _Counting | None:
    fitting = (each for each in _COUNTINGS if each.lowest < least and greatest < each.highest)
    return next(fitting, None)


def _is_compact_date(text: str) -> bool:
    return len(text) == _DIGITS_IN_FULL_DATE and bool(COMPACT_DATE.fullmatch(text))


def _are_compact_dates(texts: list[str]) -> bool:
    """Say whether these numbers are dates such as 20240131. A few may be impossible."""
    dates = [text for text in texts if _is_compact_date(text)]
    if not dates or len(texts) - len(dates) > _MOST_IMPOSSIBLE_DATES * len(texts):
        return False
    # A short counter shows itself by running evenly past the end of a month.
    numbers = sorted(map(_as_float, texts))
    steps = {later - earlier for earlier, later in pairwise(numbers)}
    return len(steps) > 1 or sum(DateFormat("text").read(text) is None for text in texts) <= 1


def _choose_result(stamps: list[Any], tell: Tell) -> str:
    """Return the `DateFormat.result` for timestamps that are all numbers or all datetimes."""
    if stamps and isinstance(stamps[0], datetime):
        return _result_for_datetimes(stamps, tell)
    all_whole = all(abs(number) < _EXACT_INTEGERS_END and number.is_integer() for number in stamps)
    return "number" if all_whole else "fraction"


def _result_for_datetimes(stamps: list[datetime], tell: Tell) -> str:
    if all(stamp.tzinfo is None for stamp in stamps):
        return "date" if all(stamp.time() == time(0, 0) for stamp in stamps) else "clock"
    wall = [(stamp.replace(tzinfo=None) - _UNIX_EPOCH) // _MICROSECOND for stamp in stamps]
    offsets = [(stamp.utcoffset() or timedelta()) // _MICROSECOND for stamp in stamps]
    return utc_offsets.result_for(np.array(wall), np.array(offsets), tell)
