"""Timestamps as text, in any usual spelling."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser

from boxjax._base.errors import UsageError
from boxjax._files.numbers import is_missing
from boxjax._files.options import Tell

_MONTHS = {
    "jan": "januar|janv|janvier|ene|enero|gen|gennaio|januari|janeiro",
    "feb": "februar|fev|fevr|fevrier|febrero|febbraio|februari|fevereiro",
    "mar": "marz|maerz|mrz|mars|marzo|maart|mrt|marco",
    "apr": "avr|avril|abr|abril|aprile",
    "may": "mai|mayo|mag|maggio|mei|maio",
    "jun": "juni|juin|junio|giu|giugno|junho",
    "jul": "juli|juil|juillet|julio|lug|luglio|julho",
    "aug": "aout|ago|agosto|augustus",
    "sep": "septembre|septiembre|set|settembre|setembro",
    "oct": "okt|oktober|octobre|octubre|ott|ottobre|out|outubro",
    "nov": "novembre|noviembre|novembro",
    "dec": "dez|dezember|decembre|dic|diciembre|dicembre|dezembro",
}
_ENGLISH = {word: month for month, words in _MONTHS.items() for word in words.split("|")} | {
    "de": ""
}
_THREE_NUMBERS = re.compile(r"(?:[a-z]+,? )?(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:])")
_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?")
_COMPACT = re.compile(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])([0-3]\d)?")
_SPREADSHEET_EPOCH, _UNIX_EPOCH = datetime(1899, 12, 30), datetime(1970, 1, 1)


@dataclass(frozen=True)
class DateFormat:
    """How a column of timestamps is read, and what type it becomes."""

    spelling: str  # "number", "serial", "s", "ms", "text", or a strptime pattern
    day_first: bool = False
    result: str = "number"  # or "fraction", "date", "clock", or a time zone

    @property
    def arrow_type(self) -> pa.DataType:
        plain = {
            "number": pa.int64(),
            "fraction": pa.float64(),
            "date": pa.date32(),
            "clock": pa.timestamp("us"),
        }
        return plain.get(self.result) or pa.timestamp("us", self.result)

    def read(self, cell: str) -> datetime | float | None:
        text = unicodedata.normalize("NFKC", cell).strip()
        try:
            if self.spelling == "text":
                return _from_text(text, self.day_first)
            if "%" in self.spelling:
                return datetime.strptime(text, self.spelling)
            number = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None
            if number is None or self.spelling == "number":
                return number
            if self.spelling == "serial":
                return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86400))
            return _UNIX_EPOCH + timedelta(seconds=number / (1000 if self.spelling == "ms" else 1))
        except (ValueError, OverflowError):
            return None

    def column(self, cells: pa.Array) -> pa.Array:
        """Null where a cell is no timestamp."""
        encoded = cells.dictionary_encode()
        values = [self._typed(self.read(cell)) for cell in encoded.dictionary.to_pylist()]
        return pa.array(values, self.arrow_type).take(encoded.indices)

    def _typed(self, value: datetime | float | None) -> object:
        if not isinstance(value, datetime):
            return int(value) if value is not None and self.result == "number" else value
        if self.result == "date":
            return value.date()
        return (
            value.replace(tzinfo=None)
            if self.result == "clock"
            else value.replace(tzinfo=value.tzinfo or UTC)
        )


def _from_text(cell: str, day_first: bool) -> datetime:
    if _COMPACT.fullmatch(cell):
        return datetime(int(cell[:4]), int(cell[4:6]), int(cell[6:] or 1))
    if re.match(r"\d{4}-W\d\d|\d{4}-\d\d-\d\d(T|$| \d\d:\d\d(:\d\d)?$)", cell):
        return datetime.fromisoformat(cell)
    text = re.sub("[\u5e74\u6708]", "-", cell).replace("\u65e5", "").rstrip("-")
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    text = re.sub(r"[a-z]+", lambda word: _ENGLISH.get(word[0], word[0]), text)
    if found := re.fullmatch(r"(\d{4})[-/ ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", text):
        return datetime(int(found[1] or found[4]), 3 * int(found[2] or found[3]) - 2, 1)
    if found := re.fullmatch(r"(\d{4})[-/. ]?m?(?<=\D)(\d\d?)|(\d\d?)[-/.](\d{4})", text):
        return datetime(int(found[1] or found[4]), int(found[2] or found[3]), 1)
    if found := re.fullmatch(r"([a-z]{3,9})\.?[-/ ']+(\d\d)", text):
        text = f"1 {found[1]} {found[2]}"
    three = _THREE_NUMBERS.match(text)
    if three and int(three[3 if day_first else 1]) > 12:
        raise ValueError(cell)  # dateutil would quietly swap the day and the month
    if not (three or re.search(r"\d{4}\D|\D\d{4}|[a-z]{3}.*\d\d", text)):
        raise ValueError(cell)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first = day_first if three else not re.search(r"\d{4}\D+\d\d?\D+\d\d?(?![\d:])", text[:12])
        value = parser.parse(text.upper(), default=datetime(1, 1, 1), dayfirst=first)
    if value.year == 1:
        raise ValueError(cell)
    # dateutil takes two digits for the nearest year, but data lies in the past.
    recent = str(value.year) in text or value.year <= datetime.now().year + 15
    return value if recent else value.replace(year=value.year - 100)


def looks_dated(cell: str) -> bool:
    return not _NUMBER.fullmatch(cell.strip()) and any(
        DateFormat("text", x).read(cell) for x in (False, True)
    )


def settle(cells: Iterable[str], asked: str | None, tell: Tell) -> DateFormat:
    """The format of a column whose distinct cells these are."""
    texts = sorted({cell.strip() for cell in cells if cell and not is_missing(cell)})
    numeric = [text for text in texts if _NUMBER.fullmatch(text)]
    if asked == "number" or (asked and "%" in asked):
        found = DateFormat(asked)
    elif 2 * len(numeric) >= len(texts):
        found = DateFormat(_numeric_spelling(numeric, tell))
    else:
        found = DateFormat("text", asked == "day-first" if asked else _day_first(texts))
    values = [found.read(text) for text in texts]
    if 2 * values.count(None) > len(values):
        raise UsageError(
            f"Cannot read the timestamp {texts[values.index(None)][:40]!r}. Give its pattern, "
            "as in "
            "--date-format %d.%m.%Y, or name the right column with --time-col."
        )
    return replace(found, result=_result([x for x in values if x is not None]))


def _numeric_spelling(texts: list[str], tell: Tell) -> str:
    values = [float(text.replace(",", ".")) for text in texts]
    least, most = min(values, default=0), max(values, default=0)
    if texts and all(_COMPACT.fullmatch(text) for text in texts):
        return "text"
    for spelling, low, high, name in (
        ("serial", 15_000, 80_000, "a spreadsheet's day numbers"),
        ("s", 3e8, 5e9, "seconds since 1970"),
        ("ms", 3e11, 5e12, "milliseconds since 1970"),
    ):
        if low < least and most < high:
            tell(f"Read the timestamps as {name}; --date-format number keeps them as numbers.")
            return spelling
    return "number"


def _day_first(texts: list[str]) -> bool:
    found = [x for text in texts if (x := _THREE_NUMBERS.match(text.lower()))]
    votes = [sum(int(x[place]) > 12 for x in found) for place in (1, 3)]
    open_ones = [x.string for x in found if int(x[1]) != int(x[3])]
    if votes[0] != votes[1] or not open_ones or all(x[2] == "." for x in found):
        return votes[0] >= votes[1]
    # Monthly dates read the wrong way round are a few days of each year, with long gaps between.
    regular = [
        _is_regular([DateFormat("text", x).read(y.string) for y in found]) for x in (True, False)
    ]
    if regular[0] != regular[1]:
        return regular[0]
    raise UsageError(
        f"The date {open_ones[0]!r} could have the day or the month first, and nothing in the file "
        "settles it. Say which: --date-format day-first or --date-format month-first."
    )


def _is_regular(values: list) -> bool:
    days = sorted({value.toordinal() for value in values if value})
    gaps = [later - earlier for earlier, later in pairwise(days)]
    return bool(gaps) and max(gaps) <= 10 * min(gaps)


def _result(values: list) -> str:
    if not values or not isinstance(values[0], datetime):
        return "number" if all(x == int(x) and abs(x) < 2**53 for x in values) else "fraction"
    clock_times, offsets = {x.time() for x in values}, {x.utcoffset() for x in values}
    if clock_times == {datetime.min.time()}:
        return "date"
    # With changing offsets, a daily series keeps to the wall clock and a finer one to UTC.
    if offsets == {None} or (len(clock_times) == 1 and len(offsets) > 1):
        return "clock"
    offset = values[0].strftime("%z")
    return f"{offset[:3]}:{offset[3:5]}" if len(offsets) == 1 and offset != "+0000" else "UTC"


def distinct(column: pa.Array) -> list[str]:
    return pc.unique(column).drop_null().to_pylist()
