"""Many series as flat values and offsets."""

from dataclasses import dataclass

import numpy as np

from boxjax._base.columnar import Array, Ragged, Table, texts
from boxjax._data.calendars import Calendar

#: The name of a text column that a table read from files has if some timestamps were unreadable.
#: It holds the text of those cells, whose timestamps are null, and is null in every other row.
UNREAD_TIMES = "(unread timestamps)"


@dataclass(frozen=True)
class Style:
    """How the user's table looked, so that results can look the same."""

    library: str = "pandas"
    id_col: str = "unique_id"
    time_col: str = "ds"
    value_col: str = "y"
    time_type: str = "number"  # or "date", or the unit of a timestamp: "s", "ms", "us", "ns"
    zone: str = ""


@dataclass(frozen=True)
class Panel(Table):
    """Series on regular grids. NaN is a gap."""

    ids: Array
    values: Ragged
    regressors: Ragged  # values of shape (observations, regressors)
    calendar: Calendar
    problems: Array  # why a series could not be read; empty if it could
    regressor_names: tuple[str, ...] = ()
    style: Style = Style()

    @classmethod
    def undated(cls, ids: Array, values: Ragged) -> "Panel":
        none = values.like(np.zeros((len(values.values), 0)))
        return cls(ids, values, none, Calendar.undated(len(ids)), texts(len(ids)))


def default_names(count: int) -> tuple[str, ...]:
    """The names of regressors that came without any."""
    return tuple(f"x{i + 1}" for i in range(count))


def plain(value: object) -> object:
    """A NumPy scalar as the Python one, which is how ids are looked up and shown."""
    return value.item() if isinstance(value, np.generic) else value


def positions(wanted: Array, ids: Array) -> Array:
    """Where each of ``wanted`` stands among ``ids``, or -1."""
    if len(wanted) == len(ids) and wanted.tolist() == ids.tolist():
        return np.arange(len(ids))
    index = {name: i for i, name in enumerate(ids.tolist())}
    return np.fromiter((index.get(name, -1) for name in wanted.tolist()), np.int64, len(wanted))
