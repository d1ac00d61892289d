"""The ``freq`` argument, with which the user states the step between timestamps."""

import re
from typing import NamedTuple

from boxjax._base.errors import UsageError
from boxjax._data.calendars import DAY, HOUR, MINUTE, SECOND, WEEK, Unit

_WEEKDAYS = "mon", "tue", "wed", "thu", "fri", "sat", "sun"
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"


class Frequency(NamedTuple):
    """A step given by the user, as a number of the calendar's units.

    The other fields matter only where finer rows are rolled up. Otherwise the timestamps
    themselves show where in a week or a month the series falls.
    """

    unit: Unit
    step: int
    single_step: int = 1  # the step without its count: a week for "2W"
    opens_on: int = 0  # the weekday (from Monday) or the month (from January) that starts a period
    is_named_by_end: bool = False  # whether a period bears the date of its last day


def _fixed(unit: Unit, step: int) -> Frequency:
    return Frequency(unit, step, step)


def _months(count: int, is_named_by_end: bool) -> Frequency:
    return Frequency(Unit.MONTH, count, count, is_named_by_end=is_named_by_end)


# pandas' aliases, in lower case, and plain words.
_FREQUENCY_OF_NAMES = {
    ("us", "u"): _fixed(Unit.INSTANT, 1),
    ("l", "millisecond"): _fixed(Unit.INSTANT, SECOND // 1000),
    ("s", "sec", "second"): _fixed(Unit.INSTANT, SECOND),
    ("min", "minute", "t"): _fixed(Unit.INSTANT, MINUTE),
    ("h", "hour", "hourly"): _fixed(Unit.INSTANT, HOUR),
    ("d", "day", "daily"): _fixed(Unit.CLOCK, DAY),
    ("b", "business"): _fixed(Unit.BUSINESS_DAY, 1),
    ("w", "week", "weekly"): Frequency(Unit.CLOCK, WEEK, WEEK, is_named_by_end=True),
    ("ms", "bms", "mo", "month", "monthly"): _months(1, is_named_by_end=False),
    ("m", "me", "bm", "bme"): _months(1, is_named_by_end=True),
    ("qs", "bqs", "quarter", "quarterly"): _months(3, is_named_by_end=False),
    ("q", "qe", "bq", "bqe"): _months(3, is_named_by_end=True),
    ("ys", "as", "bys", "year", "yearly"): _months(12, is_named_by_end=False),
    ("y", "ye", "a", "by", "bye"): _months(12, is_named_by_end=True),
    ("",): _fixed(Unit.INDEX, 1),
}
_SPELLING = re.compile(
    r"""
    (?P<count>[1-9]\d{0,5})?  # six digits at most, so that any step fits in 64 bits
    \s*
    (?P<name>[A-Za-z]*)
    (-(?P<anchor>[A-Za-z]{3}))?
    """,
    re.VERBOSE,
)
# As in "1h30min" or "1.5h".
_DURATION = re.compile(r"(\d{1,6}(?:\.\d{1,6})?)(D|h|min|s|ms|us)")


def parse_frequency(freq: object) -> Frequency:
    """Read a step such as ``"15min"``, ``"D"``, ``"3MS"`` or ``"W-MON"``, as pandas means it.

    A bare number is a step between timestamps that are whole numbers.
    """
    text = spelled(freq)
    frequency = _one_step(text) or _sum_of_steps(text)
    if frequency is None:
        raise UsageError(
            "freq must be an optional count and one of ms, s, min, h, D, B, W, M, Q and Y, "
            f"such as '15min', or a whole number for numbered timestamps, not {freq!r}."
        )
    return frequency


def spelled(freq: object) -> str:
    """As text. It may be one of pandas' offsets, such as the ``freq`` of an index."""
    return str(getattr(freq, "freqstr", freq)).strip()


def _one_step(text: str) -> Frequency | None:
    parts = _SPELLING.fullmatch(text)
    if not (text and parts):
        return None
    # The one name whose case matters: "MS" is the start of a month.
    name = "millisecond" if parts["name"] == "ms" else parts["name"].lower()
    for names, single in _FREQUENCY_OF_NAMES.items():
        if name in names:
            frequency = single._replace(step=int(parts["count"] or 1) * single.step)
            return _anchored(frequency, (parts["anchor"] or "").lower())
    return None


def _anchored(frequency: Frequency, anchor: str) -> Frequency:
    """An anchor names the day or month that gives a period its date: "W-SAT" ends on Saturday."""
    names = _MONTHS if frequency.unit == Unit.MONTH else _WEEKDAYS
    if anchor not in names:
        return frequency
    opens_on = (names.index(anchor) + frequency.is_named_by_end) % len(names)
    return frequency._replace(opens_on=opens_on)


def _sum_of_steps(text: str) -> Frequency | None:
    if not text or _DURATION.sub("", text):
        return None
    singles = [(float(count), _one_step(name)) for count, name in _DURATION.findall(text)]
    step = round(sum(count * single.step for count, single in singles if single))
    return _fixed(Unit.INSTANT, step) if step else None
