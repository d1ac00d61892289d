"""Recognises which column is the id, which the time and which the values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from boxjax._base.checks import listed
from boxjax._base.errors import UsageError
from boxjax._files.dates import looks_dated
from boxjax._files.numbers import is_missing, looks_numeric
from boxjax._files.options import FileOptions


@dataclass(frozen=True)
class _Role:
    """What marks the column that has a role."""

    option: str  # the field of `FileOptions` that names the column
    flag: str
    kind: str  # of the cells that it usually holds
    usual_names: tuple[str, ...]  # simplified; the first is boxjax's own, and wins over the others


_CERTAIN_ID_NAMES = ("uniqueid", "id")
_ID = _Role(
    option="id_col",
    flag="--id-col",
    kind="text",
    usual_names=(
        *_CERTAIN_ID_NAMES,
        *("series", "seriesid", "seriesname", "itemid", "item", "sku", "key", "name"),
        *("storeid", "store", "product", "productid"),
    ),
)
_TIME = _Role(
    option="time_col",
    flag="--time-col",
    kind="date",
    usual_names=(
        *("ds", "date", "time", "timestamp", "datetime", "datum", "fecha", "period"),
        *("month", "week", "day", "quarter", "year", "t"),
    ),
)
_VALUE = _Role(
    option="value_col",
    flag="--value-col",
    kind="number",
    usual_names=("y", "value", "values", "target", "sales", "demand", "quantity", "qty"),
)
_ROLES = (_ID, _TIME, _VALUE)

# Trying a cell as a date is slow, so this many distinct cells decide the kind of a column.
_CELLS_JUDGED = 9
_LEADING_ZERO = re.compile(r"0\d+")
_YEAR = re.compile(r"(1[6-9]|20)\d\d")  # 1600 to 2099
# Fewer columns than this may be named like dates by chance.
_FEWEST_TIMESTAMPS_ACROSS = 3
# Timestamps repeat if less than this share is distinct. A few duplicates are only mistakes.
_DISTINCT_SHARE_OF_ONE_SERIES = 0.9
# A sample with fewer rows than this is the whole file.
_ROWS_OF_A_CUT_SAMPLE = 150


@dataclass(frozen=True)
class Roles:
    """The positions of the columns that have a role.

    A long table has one column of ``values``, or none if it holds only future regressors. A
    ``wide`` table has a column for each series or, with ``times_across``, for each timestamp.
    """

    id: int | None
    time: int | None
    values: tuple[int, ...]
    regressors: tuple[int, ...] = ()
    wide: bool = False
    times_across: bool = False


def recognise(
    header: list[str],
    sample: list[list[str]],
    options: FileOptions,
    needs_values: bool,
    preferred: Mapping[str, str],
) -> Roles:
    """Settle the roles by flags, then by ``preferred`` names, by usual names and by content."""
    regressors = tuple(find(header, name, "--exog") for name in options.exog)
    named = _named_by_flags(header, options)
    named |= _named_by_preference(header, options, preferred, taken={*named.values(), *regressors})
    columns = _Columns(header, sample, taken={*named.values(), *regressors})
    id_column = named.get(_ID)
    time_column = named.get(_TIME)
    value_column = named.get(_VALUE)

    if time_column is None and options.layout != "long":
        timestamps = columns.named_by_timestamps()
        if len(timestamps) >= _FEWEST_TIMESTAMPS_ACROSS:
            return _row_for_each_series(columns, id_column, timestamps)

    if time_column is None:
        time_column = columns.take(_TIME, among=columns.free)
    if id_column is None and options.layout != "wide":
        values_wanted = 1 if needs_values and value_column is None else 0
        id_column = columns.take_id(time_column, values_wanted)
    if not needs_values:
        return Roles(id_column, time_column, (), regressors)

    must_be_long = (
        options.layout == "long"
        or id_column is not None
        or value_column is not None
        or bool(regressors)
    )
    if options.layout == "wide" or (not must_be_long and len(columns.free_numeric()) > 1):
        return _column_for_each_series(columns, time_column, regressors)

    if value_column is None:
        value_column = columns.take(_VALUE, among=columns.free)
    if value_column is None:
        raise UsageError(
            f"none of its columns ({listed(header)}) holds the values. "
            "Name one with --value-col, or set --separator"
        )
    return Roles(id_column, time_column, (value_column,), regressors)


def describe(header: list[str], roles: Roles) -> str:
    """Say how a table was understood, in words that can follow "Reading"."""
    if not roles.wide:
        parts = [("id", roles.id), ("time", roles.time)]
        parts += [("values", column) for column in roles.values]
        return ", ".join(
            f"{label} {header[column]!r}" for label, column in parts if column is not None
        )
    direction = "row" if roles.times_across else "column"
    description = f"a wide table with a {direction} for each series"
    used = {roles.id, roles.time, *roles.values}
    unused = [name for column, name in enumerate(header) if name and column not in used]
    return f"{description}, without {listed(unused)}" if unused else description


def column_names(header: list[str], roles: Roles) -> dict[str, str]:
    """Return the names of the columns in use, under "id_col", "time_col" and "value_col".

    A role is left out unless one column with a name has it. So a wide table has no "value_col".
    """
    has_value_column = bool(roles.values) and not roles.wide
    positions = {
        _ID: roles.id,
        _TIME: roles.time,
        _VALUE: roles.values[0] if has_value_column else None,
    }
    return {
        role.option: header[column]
        for role, column in positions.items()
        if column is not None and header[column]
    }


def is_role_name(name: str) -> bool:
    """Say whether this is a usual name for the id, the time or the values."""
    simplified = _simplified(name)
    return any(simplified in role.usual_names for role in _ROLES)


def find(header: list[str], name: str, flag: str) -> int:
    """Return the position of the one column with the name that was given for ``flag``."""
    matches = _columns_called(header, name)
    if len(matches) != 1:
        count = "more than one column" if matches else "no column"
        raise UsageError(f"it has {count} {name!r} for {flag}; its columns are {listed(header)}")
    return matches[0]


def _columns_called(header: list[str], name: str) -> list[int]:
    """Return the columns with exactly this name, or else with it in another case or spacing."""
    exact = [column for column, heading in enumerate(header) if heading == name]
    simplified = _simplified(name)
    if exact or not simplified:
        return exact
    return [column for column, heading in enumerate(header) if _simplified(heading) == simplified]


def _simplified(name: str) -> str:
    """Keep only letters and digits, in lower case, so that "Unique ID" equals "unique_id"."""
    return re.sub(r"[\W_]", "", name.casefold())


def _named_by_flags(header: list[str], options: FileOptions) -> dict[_Role, int]:
    named = {}
    for role in _ROLES:
        name = getattr(options, role.option)
        if name is not None:
            named[role] = find(header, name, role.flag)
    return named


def _named_by_preference(
    header: list[str], options: FileOptions, preferred: Mapping[str, str], taken: set[int]
) -> dict[_Role, int]:
    """Return the preferred columns that exist, as far as nothing the user said stands against."""
    named: dict[_Role, int] = {}
    for role in _ROLES:
        name = preferred.get(role.option)
        if name is None or getattr(options, role.option) is not None:
            continue
        if role is _VALUE and options.layout == "wide":
            continue  # a column of that name is one of the series
        matches = _columns_called(header, name)
        if len(matches) == 1 and matches[0] not in {*taken, *named.values()}:
            named[role] = matches[0]
    return named


def _row_for_each_series(
    columns: "_Columns", id_column: int | None, timestamps: list[int]
) -> Roles:
    if id_column is None:
        others = [column for column in columns.free if column not in timestamps]
        id_column = columns.take(_ID, among=others)
    return Roles(id_column, None, tuple(timestamps), wide=True, times_across=True)


def _column_for_each_series(
    columns: "_Columns", time_column: int | None, regressors: tuple[int, ...]
) -> Roles:
    series = columns.free_numeric()
    if regressors or not series:
        raise UsageError("a wide table has a column of numbers for each series, and no regressors")
    return Roles(None, time_column, tuple(series), wide=True)


def _kind_of_column(cells: list[str]) -> str:
    """Return "number" or "date" if half of the cells are that, and else "text" or "empty"."""
    distinct = dict.fromkeys(cell for cell in cells if not is_missing(cell))
    judged = list(distinct)[:_CELLS_JUDGED]
    if not judged:
        return "empty"
    if any(_LEADING_ZERO.fullmatch(cell) for cell in judged):  # no quantity is written as 007
        return "text"
    if sum(map(looks_numeric, judged)) >= len(judged) / 2:
        return "number"
    if sum(map(looks_dated, judged)) >= len(judged) / 2:
        return "date"
    return "text"


class _Columns:
    """The columns of a sample. Those in ``free`` have no role yet."""

    def __init__(self, header: list[str], sample: list[list[str]], taken: set[int]) -> None:
        self._header = header
        self._names = [_simplified(name) for name in header]
        self._row_count = len(sample)
        self._cells = [[row[column] for row in sample] for column in range(len(header))]
        self._kinds = [_kind_of_column(cells) for cells in self._cells]
        # A column without a name, and without dates or text, is a table's index or is empty.
        self.free = [
            column
            for column, name in enumerate(header)
            if column not in taken and (name or self._kinds[column] in ("date", "text"))
        ]

    def free_numeric(self) -> list[int]:
        """Return the free columns that could hold values."""
        return [column for column in self.free if self._kinds[column] in ("number", "empty")]

    def named_by_timestamps(self) -> list[int]:
        """Return the free columns whose names are timestamps, unless a column holds the time."""
        for column in self.free:
            if self._kinds[column] == _TIME.kind or self._names[column] in _TIME.usual_names:
                return []
        return [
            column
            for column in self.free
            if looks_dated(self._header[column]) or _YEAR.fullmatch(self._header[column])
        ]

    def take(self, role: _Role, among: list[int]) -> int | None:
        """Give the role to the column that suits it best, if any does. A tie raises."""
        candidates = self._best_suited(role, among)
        if not candidates:
            return None
        if len(candidates) > 1:
            choices = listed([self._header[column] for column in candidates])
            raise UsageError(
                f"more than one column could be meant: {choices}. Name one with {role.flag}"
            )
        self.free.remove(candidates[0])
        return candidates[0]

    def take_id(self, time_column: int | None, values_wanted: int) -> int | None:
        """Give the role of the id to a column, if the table shows that it has one.

        ``values_wanted`` says how many numeric columns must be left over for the values.
        """
        times_repeat = self._times_repeat(time_column)
        if times_repeat:  # several series lie below each other, so something tells them apart
            candidates = self.free
        else:
            could_be_wide = time_column is not None and len(self.free_numeric()) > values_wanted
            candidates = [column for column in self.free if self._is_like_id(column, could_be_wide)]
        id_column = self.take(_ID, among=candidates)
        if id_column is None and times_repeat:
            return self._take_numeric_id(values_wanted)
        return id_column

    def _best_suited(self, role: _Role, among: list[int]) -> list[int]:
        by_name = [column for column in among if self._names[column] in role.usual_names]
        by_kind = [column for column in among if self._kinds[column] == role.kind]
        by_own_name = [column for column in by_name if self._names[column] == role.usual_names[0]]
        by_both = [column for column in by_name if column in by_kind]
        if role is _TIME:  # real dates say more than a name such as "day" or "year"
            return by_own_name or by_both or by_kind or by_name
        return by_own_name or by_both or by_name or by_kind

    def _times_repeat(self, time_column: int | None) -> bool:
        if time_column is None:
            return False
        stamps = [cell for cell in self._cells[time_column] if cell.strip()]
        return len(set(stamps)) < _DISTINCT_SHARE_OF_ONE_SERIES * len(stamps)

    def _is_like_id(self, column: int, could_be_wide: bool) -> bool:
        """Say whether a column may be the id although no timestamps repeat in the sample.

        A name or text alone is not enough: in a wide table a series may be called "store", and a
        column may hold remarks. An id shows in being the same for a long while.
        """
        name = self._names[column]
        is_steady = len(set(self._cells[column])) <= self._row_count / 2
        if name in _CERTAIN_ID_NAMES or (is_steady and name in _ID.usual_names):
            return True
        if self._kinds[column] != _ID.kind:
            return False
        # The first series of a long table may fill the whole sample.
        more_rows_follow = self._row_count >= _ROWS_OF_A_CUT_SAMPLE
        return not could_be_wide or (is_steady and more_rows_follow)

    def _take_numeric_id(self, values_wanted: int) -> int | None:
        """Take a column of numbers for the id, if exactly one is left over beside the values."""
        numeric = self.free_numeric()
        spare = len(numeric) - values_wanted
        if spare < 1:
            return None
        if spare > 1:
            raise UsageError(
                "its timestamps repeat, but no column is plainly the id. Name it with --id-col"
            )

        def likeness_to_values(column: int) -> tuple[bool, int]:
            named_like_values = self._names[column] in _VALUE.usual_names
            return named_like_values, len(set(self._cells[column]))

        id_column = min(numeric, key=likeness_to_values)
        self.free.remove(id_column)
        return id_column
