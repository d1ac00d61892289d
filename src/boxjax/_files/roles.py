"""Which column is the id, which the time and which the values."""

import re
from dataclasses import dataclass

from boxjax._base.checks import listed
from boxjax._base.errors import UsageError
from boxjax._files.dates import looks_dated
from boxjax._files.numbers import is_missing, looks_numeric
from boxjax._files.options import FileOptions

# In each, the first is ours and wins over the others.
_IDS = (
    *("uniqueid", "id", "series", "seriesid", "seriesname", "itemid", "item", "sku", "key", "name"),
    *("storeid", "store", "product", "productid"),
)
_TIMES = (
    *("ds", "date", "time", "timestamp", "datetime", "datum", "fecha", "period"),
    *("month", "week", "day", "quarter", "year", "t"),
)
_VALUES = "y", "value", "values", "target", "sales", "demand", "quantity", "qty"
_WHOLE_FILE = 150  # a sample with fewer rows is all there is


@dataclass(frozen=True)
class Roles:
    """Column numbers. Several ``values`` are series, or with ``times_across`` timestamps."""

    id: int | None
    time: int | None
    values: tuple[int, ...]
    regressors: tuple[int, ...] = ()
    wide: bool = False
    times_across: bool = False


def _simple(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def is_role_name(name: str) -> bool:
    return _simple(name) in _IDS + _TIMES + _VALUES


def find(header: list[str], name: str, flag: str) -> int:
    """The column of that name, in any letter case."""
    found = [i for i, x in enumerate(header) if x == name]
    found = found or [i for i, x in enumerate(header) if _simple(x) == _simple(name) != ""]
    if len(found) != 1:
        count = "more than one column" if found else "no column"
        raise UsageError(f"it has {count} {name!r} for {flag}; its columns are {listed(header)}")
    return found[0]


def _kind(cells: list[str]) -> str:
    cells = list(dict.fromkeys(cell for cell in cells if not is_missing(cell)))[:9]
    if any(re.fullmatch(r"0\d+", cell) for cell in cells):  # no quantity is written as 007
        return "text"
    for kind, test in ("number", looks_numeric), ("date", looks_dated):
        if cells and 2 * sum(map(test, cells)) >= len(cells):
            return kind
    return "text" if cells else "empty"


class _Columns:
    """The columns of a sample, and which have no role yet."""

    def __init__(self, header: list[str], sample: list[list[str]], taken: set[int | None]) -> None:
        self.header, self.names = header, [_simple(name) for name in header]
        self.cells = [[row[i] for row in sample] for i in range(len(header))]
        self.kinds = [_kind(cells) for cells in self.cells]
        # A column without a name is a table's index, or empty.
        named = (i for i, name in enumerate(header) if name or self.kinds[i] in ("date", "text"))
        self.left = [i for i in named if i not in taken]

    def numeric(self) -> list[int]:
        return [i for i in self.left if self.kinds[i] in ("number", "empty")]

    def pick(self, flag: str, names: tuple[str, ...], kind: str, among: list[int]) -> int | None:
        """Take the one column that has a usual name, or else the one that holds that kind."""
        named = [i for i in among if self.names[i] in names]
        alike = [i for i in among if self.kinds[i] == kind]
        found = [i for i in named if self.names[i] == names[0]] or [i for i in named if i in alike]
        found = found or (alike if kind == "date" else []) or named or alike
        if len(found) > 1:
            choices = listed([self.header[i] for i in found])
            raise UsageError(
                f"more than one column could be meant: {choices}. Name one with {flag}"
            )
        if found:
            self.left.remove(found[0])
        return found[0] if found else None

    def timestamps_across(self) -> list[int]:
        """The columns whose names are timestamps, unless a column holds the time."""
        if any(self.kinds[i] == "date" or self.names[i] in _TIMES for i in self.left):
            return []
        year = r"(1[6-9]|20)\d\d"
        return [
            i
            for i in self.left
            if looks_dated(self.header[i]) or re.fullmatch(year, self.header[i])
        ]

    def pick_id(self, time: int | None, values_wanted: int) -> int | None:
        """In a wide table a series may be called "store", and a column may hold remarks. An id
        shows in repeated timestamps, or in being the same for a long while."""
        stamps = [] if time is None else [cell for cell in self.cells[time] if cell.strip()]
        repeats, rows = len(set(stamps)) < 0.9 * len(stamps), len(self.cells[0])

        def likely(i: int) -> bool:
            steady = 2 * len(set(self.cells[i])) <= rows
            if repeats or self.names[i] in _IDS[:2] or (steady and self.names[i] in _IDS):
                return True
            alone = time is None or len(self.numeric()) <= values_wanted
            return self.kinds[i] == "text" and (alone or (steady and rows >= _WHOLE_FILE))

        found = self.pick("--id-col", _IDS, "text", [i for i in self.left if likely(i)])
        if found is None and repeats and len(numeric := self.numeric()) > values_wanted:
            if len(numeric) > values_wanted + 1:
                raise UsageError(
                    "its timestamps repeat, but no column is plainly the id. Name it with --id-col"
                )
            found = min(numeric, key=lambda i: (self.names[i] in _VALUES, len(set(self.cells[i]))))
            self.left.remove(found)
        return found


def recognise(
    header: list[str], sample: list[list[str]], options: FileOptions, needs_values: bool
) -> Roles:
    """Settle the roles by flags, then by usual names, then by what the columns hold."""
    regressors = tuple(find(header, name, "--exog") for name in options.exog)
    given = {
        "--id-col": options.id_col,
        "--time-col": options.time_col,
        "--value-col": options.value_col,
    }
    id_, time, value = (None if x is None else find(header, x, flag) for flag, x in given.items())
    columns = _Columns(header, sample, {id_, time, value, *regressors})

    if time is None and options.layout != "long" and len(across := columns.timestamps_across()) > 2:
        if id_ is None:
            id_ = columns.pick(
                "--id-col", _IDS, "text", [i for i in columns.left if i not in across]
            )
        return Roles(id_, None, tuple(across), wide=True, times_across=True)
    if time is None:
        time = columns.pick("--time-col", _TIMES, "date", list(columns.left))
    if id_ is None and options.layout != "wide":
        id_ = columns.pick_id(time, int(value is None and needs_values))
    if not needs_values:
        return Roles(id_, time, (), regressors)

    single = value is not None or regressors or options.layout == "long" or id_ is not None
    if options.layout == "wide" or (not single and len(columns.numeric()) > 1):
        if regressors or not columns.numeric():
            raise UsageError(
                "a wide table has a column of numbers for each series, and no regressors"
            )
        return Roles(None, time, tuple(columns.numeric()), wide=True)
    if value is None:
        value = columns.pick("--value-col", _VALUES, "number", list(columns.left))
    if value is None:
        raise UsageError(
            f"none of its columns ({listed(header)}) holds the values. Name one with --value-col, "
            "or set --separator"
        )
    return Roles(id_, time, (value,), regressors)


def describe(header: list[str], roles: Roles) -> str:
    if roles.wide:
        values = set(roles.values)
        unused = [
            x
            for i, x in enumerate(header)
            if x and i not in (roles.id, roles.time) and i not in values
        ]
        text = f"a wide table with a {'row' if roles.times_across else 'column'} for each series"
        return text + (f", without {listed(unused)}" if unused else "")
    parts = ("id", roles.id), ("time", roles.time), ("values", next(iter(roles.values), None))
    return ", ".join(f"{role} {header[i]!r}" for role, i in parts if i is not None)
