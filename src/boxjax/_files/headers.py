"""Finds the header among the first rows of a table, below any titles and comments."""

import re
from collections import Counter

from boxjax._base.errors import UsageError
from boxjax._data.date_formats import looks_dated
from boxjax._data.number_text import is_missing, looks_numeric
from boxjax._files import headings

Row = list[str]

_COMMENT = re.compile(r"#[ #=-]|sep=")
# More lines of text than this at the top of a single column are its content, and no titles.
_MOST_TITLES = 10
# Trying a cell as a date is slow, and this many show well enough whether a row is data.
_CELLS_COMPARED = 50
# The time is sought in this many columns at the left, and this many rows must agree on it.
_COLUMNS_SEARCHED = 3
_ROWS_OF_A_TABLE = 3


class NoRowsError(UsageError):
    """A file holds no data, as some parts of a table may."""


def find_header(rows: list[Row], skip_rows: int | None) -> tuple[list[str], int]:
    """Return the column names, and how many rows come before the data.

    With ``skip_rows``, the header is the first row after those that is not empty. A table without
    a header gets the names "column 1", "column 2" and so on.
    """
    candidates = [index for index in range(skip_rows or 0, len(rows)) if _has_content(rows[index])]
    if not candidates:
        raise NoRowsError("it is empty")
    if skip_rows is None:
        candidates = _without_comments(rows, candidates)
        titles = _count_titles([rows[index] for index in candidates])
        candidates = candidates[titles:]
        candidates = candidates[_count_metadata_above(rows, candidates) :]

    header_index = candidates[0]
    rows_below = [rows[index] for index in candidates[1:]]
    names = [cell.strip().lstrip("\N{BYTE ORDER MARK}") for cell in rows[header_index]]
    names = _widened_for_trailing_separators(names, rows_below)
    if _is_data(names, rows_below):
        return _names_in_comments(rows[:header_index], len(names)), header_index
    metadata = [] if headings.is_key_name(names[0]) else _metadata_below(rows_below)
    last_index = candidates[len(metadata)]
    return _told_apart(names, metadata), last_index + 1


def _has_content(cells: Row) -> bool:
    return any(cell.strip() for cell in cells)


def _without_comments(rows: list[Row], candidates: list[int]) -> list[int]:
    """Leave out the rows that are comments, unless all of them are."""
    others = [index for index in candidates if not _is_comment(rows, index)]
    return others or candidates


def _is_comment(rows: list[Row], index: int) -> bool:
    """A lone "#" may also head a column of row numbers, so it counts only below a comment."""
    while index > 0 and rows[index][:1] == ["#"]:
        index -= 1
    return bool(rows[index] and _COMMENT.match(rows[index][0]))


def _names_in_comments(rows_above: list[Row], width: int) -> list[str]:
    """Return the names that the comments directly above a table give, or else "column 1" etc."""
    lines: list[Row] = []
    for row in reversed(rows_above):
        cells = [cell.strip().removeprefix("# ") if cell != "#" else "" for cell in row]
        names_most_columns = len(cells) == width and sum(map(bool, cells)) >= max(width / 2, 2)
        if not (names_most_columns and row[0].startswith("#")):
            break
        lines.insert(0, cells)
    names = [" ".join(line[column] for line in lines).strip() for column in range(width)]
    return [name or f"column {column + 1}" for column, name in enumerate(names)]


def _is_time(row: Row, column: int) -> bool:
    cell = row[column].strip() if column < len(row) else ""
    return headings.is_year(cell) or looks_dated(cell)


def _count_undated(rows: list[Row], column: int) -> int | None:
    """Return how many rows stand above a run of timestamps in this column, if there is one."""
    for index, row in enumerate(rows):
        run = rows[index : index + _ROWS_OF_A_TABLE]
        if len(run) == _ROWS_OF_A_TABLE and all(_is_time(row, column) for row in run):
            return index
    return None


def _count_metadata_above(rows: list[Row], candidates: list[int]) -> int:
    """Return how many of the candidates are metadata as wide as the table, above its header.

    The header is then the last row before the timestamps. It names the time, or follows a gap.
    """
    filled = [rows[index] for index in candidates]
    for column in range(_COLUMNS_SEARCHED):
        undated = _count_undated(filled, column)
        if undated is None:
            continue
        if undated <= 1:
            return 0
        last = filled[undated - 1]
        width = sum(bool(cell.strip()) for cell in filled[undated])
        is_all_words = sum(_kind(cell) == "text" for cell in last) >= max(width, column + 1)
        follows_gap = candidates[undated - 1] > candidates[undated - 2] + 1
        is_double_spaced = candidates[undated] > candidates[undated - 1] + 1
        if not is_all_words:
            return 0
        names_time = headings.simplified(last[column]) in headings.TIME_NAMES
        has_header_above = any(map(headings.is_role_name, filled[0][column : column + 1]))
        is_set_apart = follows_gap and not is_double_spaced
        return undated - 1 if is_set_apart or (names_time and not has_header_above) else 0
    return 0


def _metadata_below(rows_below: list[Row]) -> list[Row]:
    """Return the rows such as "Unit" and "Series start" between the header and the timestamps."""
    block = rows_below[: _count_undated(rows_below, 0) or 0]
    if not all(_kind(row[0]) == "text" and not re.search(r"\d", row[0]) for row in block):
        return []
    if len({row[0] for row in block}) < len(block):
        return []  # these are ids
    # Rows of numbers alone may be data whose timestamps are mistyped.
    has_words = any(_kind(cell) == "text" for row in block for cell in row[1:_CELLS_COMPARED])
    return block if has_words else []


def _told_apart(names: list[str], metadata: list[Row]) -> list[str]:
    """Extend the names that repeat by the first row of metadata in which they all differ."""
    counts = Counter(names)
    for row in metadata:
        extended = [
            f"{name} {cell.strip()}" if name and counts[name] > 1 else name
            for name, cell in zip(names, row, strict=False)
        ]
        named = [name for name in extended if name]
        if len(extended) == len(names) and len(set(named)) == len(named):
            return extended
    return names


def _count_titles(rows: list[Row]) -> int:
    """Return how many of these rows, none of them empty, stand above the header."""
    filled = [{column for column, cell in enumerate(row) if cell.strip()} for row in rows]
    usage = Counter(column for columns in filled for column in columns)
    mostly_filled = {column for column, count in usage.items() if count > len(rows) / 2}
    in_use = mostly_filled or set(usage)

    # The header names every column in use, but perhaps for an index in front.
    must_be_named = in_use - {min(in_use)} if len(in_use) > 1 else in_use
    titles = next((index for index, columns in enumerate(filled) if must_be_named <= columns), 0)
    if len(in_use) == 1:
        # A title fills a single column as a header does. The header is the last line of text.
        while titles < _MOST_TITLES and _is_text_above_text(rows, titles):
            titles += 1
    return titles


def _is_text_above_text(rows: list[Row], index: int) -> bool:
    pair = rows[index : index + 2]
    return len(pair) == 2 and all(_kind("".join(row)) == "text" for row in pair)


def _widened_for_trailing_separators(names: list[str], rows_below: list[Row]) -> list[str]:
    """Add empty names if the rows usually end in more cells than the header, all of them empty."""
    if not rows_below or any(_has_content(row[len(names) :]) for row in rows_below):
        return names
    usual_width, _ = Counter(map(len, rows_below)).most_common(1)[0]
    return names + [""] * max(usual_width - len(names), 0)


def _is_data(cells: Row, rows_below: list[Row]) -> bool:
    """Say whether the supposed header is the first row of data: it is like the row below it."""
    # An empty first cell is the corner of a table whose columns may well be named by numbers.
    if not cells[0] or any(headings.is_role_name(cell) for cell in cells):
        return False
    if headings.are_a_run_of_years(cells) and not looks_dated(cells[0]):
        return False
    kinds = [_kind(cell) for cell in cells[:_CELLS_COMPARED]]
    if "number" not in kinds:
        return False
    if not rows_below:
        return True
    kinds_below = [_kind(cell) for cell in rows_below[0][:_CELLS_COMPARED]]
    return all(
        kind == below or "missing" in (kind, below)
        for kind, below in zip(kinds, kinds_below, strict=False)
    )


def _kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    if looks_dated(cell):
        return "date"
    if looks_numeric(cell):
        return "number"
    return "text"
