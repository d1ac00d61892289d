"""The times of the week at which a series can have a row, and the count of those since 1970."""

from dataclasses import dataclass

import numpy as np

from boxjax._base.columnar import Array, Bools, Columnar, Ints

MINUTES_IN_DAY = 24 * 60
EVERY_DAY = 0b1111111
MONDAY_TO_FRIDAY = 0b0011111

_MINUTE = 60_000_000
_DAY = MINUTES_IN_DAY * _MINUTE
_WEEKDAY_OF_DAY_ZERO = 3
# The bits that each field takes of the stored number, from the lowest up.
_BITS = {"weekdays": 7, "minutes": 11, "slots": 11, "pause_at": 11, "pause": 11, "is_loose": 1}
LARGEST_RULE = 2 ** sum(_BITS.values()) - 1

# These tables have a row for each set of weekdays.
_IS_OPEN = (np.arange(EVERY_DAY + 1)[:, None] >> np.arange(7)) & 1
_OPEN_SO_FAR = _IS_OPEN.cumsum(axis=1)
_NTH_OPEN = np.argsort(1 - _IS_OPEN, axis=1, kind="stable")


@dataclass(frozen=True)
class OpeningHours(Columnar):
    """Each open day has the same slots. A daily series has one slot, which is a day long.

    The methods take and give times as microseconds since the opening on 1 January 1970, so hours
    that run past midnight belong to the day on which they begin.
    """

    weekdays: Ints  # a bit for each open day; the lowest is Monday
    minutes: Ints  # the length of a slot
    slots: Ints  # how many are open in a day
    pause_at: Ints  # how many of them come before a break, such as for lunch
    pause: Ints  # the length of that break, in slots
    is_loose: Ints  # 1 if timestamps come a little off their slots

    @classmethod
    def unpacked(cls, rules: Ints) -> "OpeningHours":
        fields = {}
        for name, bits in _BITS.items():
            fields[name] = rules & (2**bits - 1)
            rules = rules >> bits
        return cls(**fields)

    def packed(self) -> Ints:
        """The one number for each series that a calendar stores."""
        rules = np.zeros(len(self), np.int64)
        for name, bits in reversed(_BITS.items()):
            rules = (rules << bits) | getattr(self, name)
        return rules

    @property
    def days_in_week(self) -> Ints:
        return _OPEN_SO_FAR[self.weekdays, -1]

    @property
    def slot_length(self) -> Ints:
        return self.minutes * _MINUTE

    def counts(self, times: Ints) -> tuple[Ints, Bools]:
        """The last open slot that begins by each time, and whether it begins just then."""
        days, time_of_day = np.divmod(times, _DAY)
        weeks, weekday = np.divmod(days + _WEEKDAY_OF_DAY_ZERO, 7)
        is_open_day = _IS_OPEN[self.weekdays, weekday] == 1
        open_days = weeks * self.days_in_week + _OPEN_SO_FAR[self.weekdays, weekday] - 1

        slot = time_of_day // self.slot_length
        slot -= np.clip(slot - self.pause_at + 1, 0, self.pause)
        slot = np.where(is_open_day, np.minimum(slot, self.slots - 1), self.slots - 1)
        return open_days * self.slots + slot, is_open_day & (self._start_of(slot) == time_of_day)

    def times(self, counts: Ints) -> Ints:
        """When each of these open slots begins."""
        open_days, slot = np.divmod(counts, self.slots)
        weeks, nth = np.divmod(open_days, self.days_in_week)
        days = 7 * weeks + _NTH_OPEN[self.weekdays, nth] - _WEEKDAY_OF_DAY_ZERO
        return days * _DAY + self._start_of(slot)

    def _start_of(self, slot: Ints) -> Array:
        return (slot + np.where(slot >= self.pause_at, self.pause, 0)) * self.slot_length
