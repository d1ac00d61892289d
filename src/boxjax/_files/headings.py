"""What the headings of columns say, and finding the columns that the user names."""

import re
import shlex
from collections.abc import Sequence
from itertools import pairwise

from boxjax._base.checks import listed
from boxjax._base.errors import UsageError
from boxjax._data.date_formats import looks_dated
from boxjax._data.date_text import COMPACT_DATE

#: One column's name, or those of several.
Names = str | tuple[str, ...]

# These are all simplified. The first of each role is boxjax's own, and wins over the others.
CERTAIN_ID_NAMES = ("uniqueid", "id")
ID_NAMES = (
    *CERTAIN_ID_NAMES,
    *("series", "seriesid", "seriesname", "itemid", "item", "sku", "key", "name"),
    *("storeid", "store", "product", "productid"),
)
TIME_NAMES = (
    *("ds", "date", "time", "timestamp", "datetime", "datum", "fecha", "period"),
    *("month", "week", "day", "quarter", "year", "t"),
)
VALUE_NAMES = ("y", "value", "values", "target", "sales", "demand", "quantity", "qty")

# Things that commonly have a series each.
_KEY_NAME = re.compile(
    r"(store|shop|outlet|branch|warehouse|depot|site|location|plant|region|country|city|market"
    r"|channel|dept|department|item|sku|product|article|station|sensor|meter|zone|filiale|artikel)"
    r"(id|no|nr|nbr|num|number|code|name|key)?"
)
# 1600 to 2099, also as statistical offices and R write a year: "1960 [YR1960]", "Y1960", "X1960".
_YEAR = re.compile(r"[XYF]?(?P<year>(1[6-9]|20)\d\d)(\.0| \[YR\d{4}\])?")
#: Fewer columns than this may be named like dates by chance.
FEWEST_TIMESTAMPS_ACROSS = 3
_LONGEST_STEP_IN_YEARS = 10  # that of a census


def simplified(name: str) -> str:
    """Keep only letters and digits, in lower case, so that "Unique ID" equals "unique_id"."""
    return re.sub(r"[\W_]", "", name.casefold())


def is_role_name(name: str) -> bool:
    """Say whether this is a usual name for the id, the time or the values."""
    return simplified(name) in (*ID_NAMES, *TIME_NAMES, *VALUE_NAMES)


def is_key_name(name: str) -> bool:
    """Say whether this is a usual name for an id, or for a part of one."""
    return simplified(name) in ID_NAMES or bool(_KEY_NAME.fullmatch(simplified(name)))


def as_timestamp(heading: str) -> str | None:
    """Return the timestamp that a heading names, as text, or None if it names none."""
    if year := _YEAR.fullmatch(heading):
        return year["year"]
    return heading if COMPACT_DATE.fullmatch(heading) or looks_dated(heading) else None


def is_year(cell: str) -> bool:
    return cell.isdigit() and bool(_YEAR.fullmatch(cell))


def are_a_run_of_years(cells: Sequence[str]) -> bool:
    """Say whether the years among the cells follow each other evenly, as values seldom do."""
    years = [int(year["year"]) for year in map(_YEAR.fullmatch, cells) if year]
    steps = {later - earlier for earlier, later in pairwise(years)}
    is_even = len(steps) == 1 and 0 < abs(min(steps)) <= _LONGEST_STEP_IN_YEARS
    return is_even and len(years) >= FEWEST_TIMESTAMPS_ACROSS


def as_flag(flag: str, names: Sequence[str]) -> str:
    """Return a flag that names these columns, as it is to be typed."""
    return f"{flag} {shlex.quote(','.join(names))}"


def find(header: list[str], name: str, flag: str) -> int:
    """Return the position of the one column with the name that was given for ``flag``."""
    matches = columns_called(header, name)
    if len(matches) != 1:
        count = "more than one column" if matches else "no column"
        raise UsageError(f"it has {count} {name!r} for {flag}; its columns are {listed(header)}")
    return matches[0]


def find_all(header: list[str], names: Names, flag: str) -> tuple[int, ...]:
    """Return the positions of the columns in a list. A comma separates, unless a heading has it."""
    if names in header:
        return (find(header, str(names), flag),)
    pieces = (names if isinstance(names, str) else ",".join(names)).split(",")
    with_comma = [heading for heading in header if "," in heading]
    positions = []
    while pieces:
        lengths = range(len(pieces), 1, -1)
        length = next((n for n in lengths if columns_called(with_comma, ",".join(pieces[:n]))), 1)
        positions.append(find(header, ",".join(pieces[:length]).strip(), flag))
        pieces = pieces[length:]
    return tuple(dict.fromkeys(positions))


def columns_called(header: list[str], name: str) -> list[int]:
    """Return the columns with exactly this name, or else with it in another case or spacing."""
    exact = [column for column, heading in enumerate(header) if heading == name]
    wanted = simplified(name)
    if exact or not wanted:
        return exact
    return [column for column, heading in enumerate(header) if simplified(heading) == wanted]
