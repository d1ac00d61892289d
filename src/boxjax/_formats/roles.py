"""Which column is the id, which the time and which the values."""

import re
from dataclasses import dataclass

from boxjax._checks import listed
from boxjax._formats.dates import looks_dated
from boxjax._formats.numbers import is_missing, looks_numeric
from boxjax._formats.options import FileOptions

# In each, the first is ours and wins over the others.
_IDS = "uniqueid id series seriesid seriesname itemid item sku key name storeid store product productid"
_TIMES = "ds date time timestamp datetime datum fecha period month week day quarter year t"
_VALUES = "y value values target sales demand quantity qty"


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
    return _simple(name) in f"{_IDS} {_TIMES} {_VALUES}".split()


def find(header: list[str], name: str, flag: str) -> int:
    """The column of that name, in any letter case."""
    found = [i for i, x in enumerate(header) if x == name]
    found = found or [i for i, x in enumerate(header) if _simple(x) == _simple(name) != ""]
    if len(found) != 1:
        count = "more than one column" if found else "no column"
        raise ValueError(f"it has {count} {name!r} for {flag}; its columns are {listed(header)}")
    return found[0]


def _kind(cells: list[str]) -> str:
    cells = list(dict.fromkeys(cell for cell in cells if not is_missing(cell)))[:9]
    if any(re.fullmatch(r"0\d+", cell) for cell in cells):  # no quantity is written as 007
        return "text"
    for kind, test in ("number", looks_numeric), ("date", looks_dated):
        if cells and 2 * sum(map(test, cells)) >= len(cells):
            return kind
    return "text" if cells else "empty"


def recognise(
    header: list[str], sample: list[list[str]], options: FileOptions, needs_values: bool
) -> Roles:
    """Settle the roles by flags, then by usual names, then by what the columns hold."""
    columns = [[row[i] for row in sample] for i in range(len(header))]
    regressors = tuple(find(header, name, "--exog") for name in options.exog)
    id_, time, value = (
        None if name is None else find(header, name, flag)
        for name, flag in (
            (options.id_col, "--id-col"),
            (options.time_col, "--time-col"),
            (options.value_col, "--value-col"),
        )
    )
    kinds = [_kind(cells) for cells in columns]
    # A column without a name is a table's index, or empty.
    left = [i for i, name in enumerate(header) if name or kinds[i] in ("date", "text")]
    left = [i for i in left if i not in (id_, time, value, *regressors)]

    def pick(flag: str, names: str, kind: str | None, among: list[int]) -> int | None:
        named = [i for i in among if _simple(header[i]) in names.split()]
        alike = [i for i in among if kinds[i] == kind]
        found = [i for i in named if _simple(header[i]) == names.split()[0]]
        found = (
            found
            or [i for i in named if i in alike]
            or (alike if kind == "date" else [])
            or named
            or alike
        )
        if len(found) > 1:
            raise ValueError(
                f"more than one column could be meant: {listed([header[i] for i in found])}. Name one with {flag}"
            )
        if found:
            left.remove(found[0])
        return found[0] if found else None

    across = [
        i for i in left if looks_dated(header[i]) or re.fullmatch(r"(1[6-9]|20)\d\d", header[i])
    ]
    timed = time is not None or any(
        kinds[i] == "date" or _simple(header[i]) in _TIMES.split() for i in left
    )
    if len(across) > 2 and not timed and options.layout != "long":
        id_ = (
            pick("--id-col", _IDS, "text", [i for i in left if i not in across])
            if id_ is None
            else id_
        )
        return Roles(id_, None, tuple(across), wide=True, times_across=True)

    time = pick("--time-col", _TIMES, "date", list(left)) if time is None else time
    stamps = [] if time is None else [cell for cell in columns[time] if cell.strip()]
    repeats = len(set(stamps)) < 0.9 * len(stamps)
    if id_ is None and options.layout != "wide":
        # In a wide table a series may be called "store"; an id repeats itself, or the times do.
        likely = [
            i
            for i in left
            if kinds[i] == "text"
            or repeats
            or _simple(header[i]) in ("uniqueid", "id")
            or len(set(columns[i])) * 2 <= len(sample)
        ]
        id_ = pick("--id-col", _IDS, "text", likely)
    numeric = [i for i in left if kinds[i] in ("number", "empty")]
    if id_ is None and repeats and len(numeric) > (value is None) and options.layout != "wide":
        if len(numeric) != 1 + (value is None):
            raise ValueError(
                "its timestamps repeat, but no column is plainly the id. Name it with --id-col"
            )
        id_ = min(numeric, key=lambda i: (is_role_name(header[i]), len(set(columns[i]))))
        left.remove(id_)
    if not needs_values:
        return Roles(id_, time, (), regressors)

    single = value is not None or regressors or options.layout == "long" or id_ is not None
    if options.layout == "wide" or (not single and len(numeric) > 1):
        if regressors or not left:
            raise ValueError("a wide table has a column for each series, and no regressors")
        return Roles(None, time, tuple(left), wide=True)
    value = pick("--value-col", _VALUES, "number", list(left)) if value is None else value
    if value is None:
        raise ValueError(
            f"none of its columns ({listed(header)}) holds the values. Name one with --value-col, or set --separator"
        )
    return Roles(id_, time, (value,), regressors)


def describe(header: list[str], roles: Roles) -> str:
    if roles.wide:
        return f"a wide table with a {'row' if roles.times_across else 'column'} for each series"
    parts = ("id", roles.id), ("time", roles.time), ("values", next(iter(roles.values), None))
    return ", ".join(f"{role} {header[i]!r}" for role, i in parts if i is not None)
