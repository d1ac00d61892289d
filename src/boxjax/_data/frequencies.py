"""The ``freq`` argument, with which the user states the step between timestamps."""

import re
from typing import NamedTuple

from boxjax._base.errors import UsageError
from boxjax._data.calendars import DAY, HOUR, MINUTE, SECOND, WEEK, Unit


class Frequency(NamedTuple):
    """A step given by the user, as a number of the calendar's units."""

    unit: Unit
    step: int


# The names include pandas' aliases in lower case, so "ms" is the start of a month.
_FREQUENCY_OF_NAMES = {
    ("s", "sec", "second"): Frequency(Unit.INSTANT, SECOND),
    ("min", "minute", "t"): Frequency(Unit.INSTANT, MINUTE),
    ("h", "hour", "hourly"): Frequency(Unit.INSTANT, HOUR),
    ("d", "day", "daily"): Frequency(Unit.CLOCK, DAY),
    ("b", "business"): Frequency(Unit.BUSINESS_DAY, 1),
    ("w", "week", "weekly"): Frequency(Unit.CLOCK, WEEK),
    ("m", "ms", "me", "mo", "month", "monthly"): Frequency(Unit.MONTH, 1),
    ("q", "qs", "qe", "quarter", "quarterly"): Frequency(Unit.MONTH, 3),
    ("y", "ys", "ye", "a", "year", "yearly"): Frequency(Unit.MONTH, 12),
    ("",): Frequency(Unit.INDEX, 1),
}
_SPELLING = re.compile(
    r"""
    (?P<multiple>[1-9]\d{0,5})?  # six digits at most, so that any step fits in 64 bits
    \s*
    (?P<name>[a-z]*)
    (-[a-z]{3})?                 # an anchor, as in W-MON, is ignored: the timestamps show it
    """,
    re.VERBOSE,
)


def parse_frequency(text: str | int) -> Frequency:
    """Read a step such as ``"15min"``, ``"D"``, ``"3M"`` or ``"W-MON"``.

    A bare number is a step between timestamps that are whole numbers.
    """
    spelling = str(text).strip().lower()
    parts = _SPELLING.fullmatch(spelling)
    if spelling and parts:
        multiple = int(parts["multiple"] or 1)
        for names, frequency in _FREQUENCY_OF_NAMES.items():
            if parts["name"] in names:
                return Frequency(frequency.unit, multiple * frequency.step)
    raise UsageError(
        "freq must be an optional count and one of s, min, h, D, B, W, M, Q and Y, "
        f"such as '15min', or a whole number for numbered timestamps, not {text!r}."
    )
